//! Identities of one kind with the names that people know them by.

use std::{collections::BTreeMap, str::FromStr};

use crate::{
    action::Name,
    base::{Uri, text},
    client::outcome::Fault,
};

#[derive(Debug, Clone)]
pub struct Names<Id> {
    /// What one of them is called in a message.
    noun: &'static str,
    order: Vec<Id>,
    names: BTreeMap<Id, Option<String>>,
}

impl<Id: Clone + Ord + FromStr + Into<Uri>> Names<Id> {
    pub fn new(noun: &'static str) -> Self {
        Self { noun, order: Vec::new(), names: BTreeMap::new() }
    }

    /// The first name given to an identity stays.
    pub fn add(&mut self, id: &Id, name: Option<&str>) {
        let known = self.names.entry(id.clone()).or_insert_with(|| {
            self.order.push(id.clone());
            None
        });
        if known.is_none() {
            *known = name.map(|name| text::printable(name).into_owned());
        }
    }

    pub fn contains(&self, id: &Id) -> bool {
        self.names.contains_key(id)
    }

    pub fn ids(&self) -> &[Id] {
        &self.order
    }

    pub fn name(&self, id: &Id) -> String {
        self.names.get(id).cloned().flatten().unwrap_or_else(|| user_part(id))
    }

    /// The identity that a URI, a name or the user part of a known URI stands for.
    pub fn find(&self, Name(written): &Name) -> Result<Id, Fault> {
        let (noun, uri) = (self.noun, written.parse::<Id>().ok());
        if let Some(known) = uri.as_ref().filter(|id| self.contains(id)) {
            return Ok(known.clone());
        }
        let wanted = written.trim().to_lowercase();
        let called = |name: &dyn Fn(&Id) -> String| -> Vec<&Id> {
            self.order.iter().filter(|id| name(id).to_lowercase() == wanted).collect()
        };
        let by_name = called(&|id| self.name(id));
        let matches = if by_name.is_empty() { called(&user_part) } else { by_name };
        match (&matches[..], uri) {
            ([id], _) => Ok((*id).clone()),
            ([], Some(id)) => Ok(id),
            ([], None) => {
                let names: Vec<_> = self.order.iter().map(|id| self.name(id)).collect();
                let advice = match text::nearest(written, names.iter().map(String::as_str)) {
                    Some(nearest) => format!("did you mean \"{nearest}\"?"),
                    None => "give a known name, or a URI such as sip:name@example.org".to_owned(),
                };
                Err(Fault::invalid(format!("No {noun} is called \"{written}\": {advice}")))
            }
            _ => Err(Fault::invalid(format!("More than one {noun} is called \"{written}\": give its URI"))),
        }
    }

    pub fn find_all(&self, written: &[Name]) -> Result<Vec<Id>, Fault> {
        let mut ids = Vec::new();
        for id in written.iter().map(|name| self.find(name)) {
            ids.extend(Some(id?).filter(|id| !ids.contains(id)));
        }
        Ok(ids)
    }

    pub fn list<'a>(&self, ids: impl IntoIterator<Item = &'a Id>) -> Vec<String>
    where
        Id: 'a,
    {
        ids.into_iter().map(|id| self.name(id)).collect()
    }
}

fn user_part<Id: Clone + Into<Uri>>(id: &Id) -> String {
    id.clone().into().user_part().to_owned()
}
