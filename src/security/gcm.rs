//! AES-128-GCM with a 12-octet IV, as XML encryption and SRTP use it.

use ring::aead::{AES_128_GCM, Aad, LessSafeKey, Nonce, UnboundKey};

pub const TAG: usize = 16;

#[derive(Debug, Clone)]
pub struct Gcm(LessSafeKey);

impl Gcm {
    pub fn new(key: &[u8; 16]) -> Self {
        Self(LessSafeKey::new(UnboundKey::new(&AES_128_GCM, key).expect("16 octets are an AES-128 key")))
    }

    /// The ciphertext and then the tag.
    pub fn seal(&self, iv: [u8; 12], associated: &[u8], plain: &[u8]) -> Vec<u8> {
        let mut sealed = Vec::with_capacity(plain.len() + TAG);
        sealed.extend_from_slice(plain);
        self.0
            .seal_in_place_append_tag(Nonce::assume_unique_for_key(iv), Aad::from(associated), &mut sealed)
            .expect("no message nears the 64 GiB that GCM allows");
        sealed
    }

    pub fn open(&self, iv: [u8; 12], associated: &[u8], sealed: &[u8]) -> Option<Vec<u8>> {
        let mut plain = sealed.to_vec();
        let length =
            self.0.open_in_place(Nonce::assume_unique_for_key(iv), Aad::from(associated), &mut plain).ok()?.len();
        plain.truncate(length);
        Some(plain)
    }
}
