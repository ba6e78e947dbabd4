//! The names in which MCPTT (TS 24.379) and MCVideo (TS 24.281) differ.

use std::fmt;

use serde::{Deserialize, Serialize};

/// A mission-critical service.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Service {
    /// Push to talk.
    Mcptt,
    /// Video.
    Mcvideo,
}

impl Service {
    pub(crate) const ALL: [Self; 2] = [Self::Mcptt, Self::Mcvideo];

    /// The lower-case name that starts element names, media types and configuration tables.
    pub fn name(self) -> &'static str {
        match self {
            Self::Mcptt => "mcptt",
            Self::Mcvideo => "mcvideo",
        }
    }

    pub(crate) fn icsi(self) -> String {
        format!("urn:urn-7:3gpp-service.ims.icsi.{}", self.name())
    }

    /// The feature tag that lists the ICSIs of these services.
    pub(crate) fn icsi_ref(services: impl IntoIterator<Item = Self>) -> String {
        let icsis: Vec<_> = services.into_iter().map(|service| service.icsi().replace(':', "%3A")).collect();
        format!("+g.3gpp.icsi-ref=\"{}\"", icsis.join(","))
    }

    pub(crate) fn feature_tag(self) -> String {
        format!("+g.3gpp.{}", self.name())
    }

    /// The media type of one of the service's XML bodies, such as `info` or `regroup`.
    pub(crate) fn media_type(self, kind: &str) -> String {
        format!("application/vnd.3gpp.{}-{kind}+xml", self.name())
    }
}

impl fmt::Display for Service {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Mcptt => "MCPTT",
            Self::Mcvideo => "MCVideo",
        })
    }
}
