//! The bodies of a SIP message.

/// One body of a message.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Part {
    /// In lower case, with no parameters.
    pub media_type: String,
    /// With no angle brackets.
    pub content_id: Option<String>,
    pub bytes: Vec<u8>,
}
