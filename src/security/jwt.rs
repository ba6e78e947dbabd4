//! Signed JSON Web Tokens (RFC 7515, RFC 7519) with RS256 and ES256, and the keys that check them (RFC 7517).

use ring::signature::{ECDSA_P256_SHA256_FIXED, RSA_PKCS1_2048_8192_SHA256, RsaPublicKeyComponents, UnparsedPublicKey};
use serde_json::{Value, json};

use super::{
    encoding::{Reader, base64url, from_base64},
    identity::EcdsaKey,
};
use crate::base::{
    Rng,
    text::{self, excerpt},
};

const MOST_KEYS: usize = 64;

#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
pub enum Error {
    #[error("it is not a signed JWT")]
    Malformed,
    #[error("it is signed with \"{0}\", and only RS256 and ES256 are accepted")]
    Algorithm(String),
    #[error("its signature is not that of the IdMS")]
    Signature,
    #[error("it holds no RSA or P-256 public key, as a JWK set or in PEM")]
    NoKeys,
}

/// A token that has been taken apart, and not yet believed.
pub struct Token<'a> {
    pub claims: Value,
    algorithm: String,
    signed: &'a str,
    signature: Vec<u8>,
}

impl<'a> Token<'a> {
    pub fn parse(compact: &'a str) -> Result<Self, Error> {
        let object = |part| serde_json::from_slice(&from_base64(part)?).ok().filter(Value::is_object);
        let read = || {
            let (signed, signature) = compact.rsplit_once('.')?;
            let (header, claims) = signed.split_once('.')?;
            let algorithm = object(header)?["alg"].as_str()?.to_owned();
            Some(Self { claims: object(claims)?, algorithm, signed, signature: from_base64(signature)? })
        };
        read().ok_or(Error::Malformed)
    }

    /// False for `"alg": "none"`.
    pub fn claims_a_signature(&self) -> bool {
        !self.signature.is_empty() && !self.algorithm.eq_ignore_ascii_case("none")
    }

    /// Tries each key of the right kind; `kid` is only a hint, and a configured key has none.
    pub fn verify(&self, keys: &PublicKeys) -> Result<(), Error> {
        if !["RS256", "ES256"].contains(&&*self.algorithm) {
            return Err(Error::Algorithm(excerpt(&self.algorithm, 20)));
        }
        let (message, signature) = (self.signed.as_bytes(), &self.signature);
        let verifies = |key: &PublicKey| match (key, &*self.algorithm) {
            (PublicKey::Rsa { n, e }, "RS256") => {
                RsaPublicKeyComponents { n, e }.verify(&RSA_PKCS1_2048_8192_SHA256, message, signature).is_ok()
            }
            (PublicKey::P256(point), "ES256") => {
                UnparsedPublicKey::new(&ECDSA_P256_SHA256_FIXED, point).verify(message, signature).is_ok()
            }
            _ => false,
        };
        if keys.0.iter().any(verifies) { Ok(()) } else { Err(Error::Signature) }
    }
}

#[derive(Debug, Clone, PartialEq, Eq)]
enum PublicKey {
    Rsa { n: Vec<u8>, e: Vec<u8> },
    P256(Vec<u8>),
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct PublicKeys(Vec<PublicKey>);

impl PublicKeys {
    /// Reads a JWK set, one JWK, or `PUBLIC KEY` blocks of PEM.
    pub fn parse(bytes: &[u8]) -> Result<Self, Error> {
        let text = text::decode(bytes).map_err(|_| Error::NoKeys)?;
        let keys: Vec<_> = match serde_json::from_str::<Value>(&text) {
            Ok(json) => {
                let all = json["keys"].as_array().map_or(std::slice::from_ref(&json), Vec::as_slice);
                all.iter().filter_map(PublicKey::from_jwk).take(MOST_KEYS).collect()
            }
            Err(_) => {
                let blocks = text.split("-----BEGIN PUBLIC KEY-----").skip(1);
                blocks
                    .filter_map(|block| PublicKey::from_der(&from_base64(block.split('-').next()?)?))
                    .take(MOST_KEYS)
                    .collect()
            }
        };
        if keys.is_empty() { Err(Error::NoKeys) } else { Ok(Self(keys)) }
    }
}

impl PublicKey {
    fn rsa(n: &[u8], e: &[u8]) -> Self {
        let [n, e] = [n, e].map(|integer| integer.iter().copied().skip_while(|&octet| octet == 0).collect());
        Self::Rsa { n, e }
    }

    fn from_jwk(jwk: &Value) -> Option<Self> {
        let octets = |name: &str| from_base64(jwk[name].as_str()?);
        match jwk["kty"].as_str().filter(|_| jwk["use"] != "enc")? {
            "RSA" => Some(Self::rsa(&octets("n")?, &octets("e")?)),
            "EC" if jwk["crv"] == "P-256" => Some(Self::P256([vec![4], octets("x")?, octets("y")?].concat())),
            _ => None,
        }
    }

    /// A SubjectPublicKeyInfo (RFC 5280 4.1). The shape of the key tells its kind.
    fn from_der(der: &[u8]) -> Option<Self> {
        let mut info = Reader(der_value(&mut Reader(der))?);
        let (_algorithm, bits) = (der_value(&mut info)?, der_value(&mut info)?.strip_prefix(&[0])?);
        if bits.len() == 65 {
            return Some(Self::P256(bits.to_vec()));
        }
        let mut integers = Reader(der_value(&mut Reader(bits))?);
        Some(Self::rsa(der_value(&mut integers)?, der_value(&mut integers)?))
    }
}

fn der_value<'a>(reader: &mut Reader<'a>) -> Option<&'a [u8]> {
    match reader.array()? {
        [_, length @ 0..=0x7f] => reader.take(length.into()),
        [_, long @ (0x81 | 0x82)] => reader.counted(usize::from(long & 0x7f)),
        _ => None,
    }
}

/// The ES256 key of an IdMS.
pub struct SigningKey {
    key: EcdsaKey,
    id: String,
}

impl SigningKey {
    pub fn generate(rng: &mut Rng) -> Self {
        Self { key: EcdsaKey::generate(rng), id: rng.token() }
    }

    pub fn sign(&self, claims: &Value, rng: &mut Rng) -> String {
        let header = json!({"alg": "ES256", "typ": "JWT", "kid": self.id});
        let signed = [&header, claims].map(|part| base64url(part.to_string().as_bytes())).join(".");
        format!("{signed}.{}", base64url(&self.key.sign(signed.as_bytes(), rng)))
    }

    /// The JWK set that publishes it.
    pub fn jwks(&self) -> Value {
        let [x, y] = self.key.public().map(|coordinate| base64url(&coordinate));
        json!({"keys": [{"kty": "EC", "crv": "P-256", "use": "sig", "alg": "ES256", "kid": self.id, "x": x, "y": y}]})
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::base::testing::mutated;

    // Made with OpenSSL; the private key was thrown away.
    const RSA_PEM: &str = "-----BEGIN PUBLIC KEY-----
        MIIBIjANBgkqhkiG9w0BAQEFAAOCAQ8AMIIBCgKCAQEAmPJ29Zad01PwAr4FrZEm
        kjGV4dGbEU5Lua5Hf8bNFCROeaUAu6f8yh+apLA6eZAwI3Hxe9xnYo5otsRU0rj4
        fLP177NlKuB/yECbi//6StbjD9ExSknJx8dqGW/6r2+xiOALwbRzC7TrETI9Zvig
        E3pwThpEpw8c7I5HJp+F/JVn7t1lyLkZlSKDVlTU/ZFDlaF1fxt9/Zb+Sr82jJ0D
        5yw190nFq012bxVUrubeUom0rnp/g9D3w2KDiu2TxGFG5YUQ2wcATyODcFYj8kzr
        DEpY4FBpSGjG0tTiUGCCY4uladlDJvNj1vzVBPlRtVygBnvK+YbhuorNs+jcIaiu
        9wIDAQAB
        -----END PUBLIC KEY-----";
    const RS256_TOKEN: &str = "\
        eyJhbGciOiJSUzI1NiJ9.eyJzdWIiOiJkaXNwYXRjaCJ9.lAm2b0R6GFhClOAg5sHd7ykZcgaqf9z0iQ6WwQwpasfMwQWByCER6d\
        zXVsCsyvDh6D-NdHW9nxhM8YHnp7JqjkPLIJzcNP08UTApCNtEuoaLNc2jJwrbRY8CTQAamhmTHxZShR9Mkr_o3CYabc393fhPsD\
        jciJK1ZoEJX0KJR3Mw1r_qtv09_g9NJom-dT8S91wJUVCxWIZpbOvBp6lXNcoH0nGZb3pvO_nWIGT2dDRTblTWy4gk9QKmjQOQ0i\
        J_FEW0sIrW7qIwgARwQmTWh8FPVgIitnxth5fhN7Yi-jhhaukDRA3ViQNuncC2LVSazy3uxhXrGd5gt1WujXAcFg";

    fn check(token: &str, keys: &PublicKeys) -> Result<Value, Error> {
        let token = Token::parse(token)?;
        token.verify(keys).map(|()| token.claims)
    }

    #[test]
    fn an_rs256_token_from_openssl_verifies_under_pem_and_under_a_jwk() {
        let pem = PublicKeys::parse(RSA_PEM.as_bytes()).unwrap();
        let PublicKey::Rsa { n, .. } = &pem.0[0] else { panic!("not RSA") };
        let jwk = json!({"kty": "RSA", "n": base64url(&[&[0], &n[..]].concat()), "e": "AQAB"});
        for keys in [PublicKeys::parse(jwk.to_string().as_bytes()).unwrap(), pem.clone()] {
            assert_eq!(check(RS256_TOKEN, &keys), Ok(json!({"sub": "dispatch"})));
        }
    }

    #[test]
    fn forged_tokens_are_refused() {
        let mut rng = Rng::seeded(1);
        let (idms, forger, claims) =
            (SigningKey::generate(&mut rng), SigningKey::generate(&mut rng), json!({"sub": "a"}));
        let keys = PublicKeys::parse(idms.jwks().to_string().as_bytes()).unwrap();
        assert_eq!(check(&idms.sign(&claims, &mut rng), &keys), Ok(claims.clone()));
        assert_eq!(check(&forger.sign(&claims, &mut rng), &keys), Err(Error::Signature));
        assert_eq!(check(RS256_TOKEN, &keys), Err(Error::Signature));
        assert_eq!(check("eyJhbGciOiJub25lIn0.e30.", &keys), Err(Error::Algorithm("none".into())));
    }

    #[test]
    fn damage_to_a_token_or_a_key_never_changes_the_claims() {
        let (keys, mut rng) = (PublicKeys::parse(RSA_PEM.as_bytes()).unwrap(), Rng::seeded(2));
        for _ in 0..200 {
            let token = String::from_utf8_lossy(&mutated(RS256_TOKEN.as_bytes(), &mut rng)).into_owned();
            let under_damaged_key =
                PublicKeys::parse(&mutated(RSA_PEM.as_bytes(), &mut rng)).and_then(|keys| check(RS256_TOKEN, &keys));
            assert!(
                [check(&token, &keys), under_damaged_key]
                    .into_iter()
                    .flatten()
                    .all(|claims| claims["sub"] == "dispatch")
            );
        }
    }
}
