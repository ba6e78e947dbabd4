//! MIKEY, KMS responses, JWTs and their keys, AKA nonces and protected XML. The first octet says which.

#![no_main]

use std::sync::LazyLock;

use mcxterm::internals::{
    base::{Now, Rng, Secret},
    security::{kms::*, *},
    wire::body::Part,
};
use mcxterm_fuzz::*;

target!(seeds(), check);

const USER: &str = "sip:a@b";
const TYPES: [&str; 2] = ["application/pidf+xml", "application/vnd.3gpp.mcptt-signed+xml"];

static KMS: LazyLock<Authority> = LazyLock::new(|| Authority::new("k", 86_400.try_into().unwrap(), &mut rng()));
static KEYS: LazyLock<KeyMaterial> = LazyLock::new(|| KMS.material(&[USER], now().utc, &mut rng()).unwrap());
static TRANSPORT: LazyLock<TransportKeys> = LazyLock::new(|| TransportKeys {
    transport: SharedKey { id: KeyId(1), secret: Secret::new([1; 32]) },
    integrity: None,
});

fn now() -> Now {
    Now::virtual_start()
}

fn rng() -> Rng {
    Rng::seeded(1)
}

fn exchange(is_signed: bool) -> Exchange<'static> {
    Exchange { user: USER, kms_uri: "k", url: "u", time: now().utc, transport: is_signed.then_some(&TRANSPORT) }
}

fn protection() -> Protection {
    let switches = Switches { confidentiality: true, integrity: true };
    Protection::new(&USER.parse().unwrap(), Key::fixed(KeyId(0x2000_0001), &[1; 16]), switches)
}

fn seeds() -> Vec<Vec<u8>> {
    let key = Key::generate(Purpose::Gmk, &mut rng());
    let outgoing = mikey::Outgoing { key: &key, from: USER, to: USER, parameters: Some(&Default::default()) };
    let mut seeds = vec![(0, mikey::seal(&KEYS, outgoing, now().utc, &mut rng()).unwrap())];
    for (kind, exchange) in [(1, exchange(false)), (2, exchange(true))] {
        seeds.push((kind, exchange.init_response(KMS.certificate())));
        seeds.push((kind, exchange.keyprov_response(KMS.certificate(), &[KMS.issue(USER, now().utc, &mut rng())])));
    }
    seeds.extend(samples("src/security/jwt.rs").into_iter().map(|sample| (3, sample)));
    seeds.push((3, jwt::SigningKey::generate(&mut rng()).jwks().to_string().into()));
    for sample in samples("src/security/protection/tests.rs").into_iter().filter(|it| it.starts_with(b"<")) {
        let parts = protection().protect(vec![Part::new(TYPES[0], sample)], &mut rng());
        seeds.push((4, [&parts[0].bytes[..], &parts[1].bytes].join(GAP)));
    }
    seeds.into_iter().map(|(kind, bytes)| [vec![kind], bytes].concat()).collect()
}

fn check(input: &[u8]) {
    match input {
        // A stranger's message stops short of the signature, which takes milliseconds to check.
        [0, message @ ..] => {
            assert_printable(mikey::open(&KEYS, message, Purpose::Gmk, &["another"], now().utc).unwrap_err());
        }
        [kind @ (1 | 2), body @ ..] => {
            if let Ok(certificate) = exchange(*kind == 2).read_certificate(body) {
                assert!(now().instant_of(certificate.period_end(now().utc)) >= now().instant);
                assert!(KeyMaterial::new(certificate, &[]).is_err());
            }
            exchange(*kind == 2).read_key_sets(body).err().into_iter().for_each(assert_printable);
        }
        [3, text @ ..] => {
            let (keys, text) = (jwt::PublicKeys::parse(text), String::from_utf8_lossy(text));
            _ = (keys, jwt::Token::parse(&text).map(|token| token.claims_a_signature()));
            let mut usim = aka::Usim::new(&[1; 16], aka::Operator::Opc(Secret::new([2; 16])), 0);
            assert_eq!(usim.answer(&text, aka::Algorithm::V1Md5), aka::Answer::NetworkRejected);
        }
        [4, parts @ ..] => {
            let parts = TYPES.into_iter().zip(messages(parts)).map(|(media_type, bytes)| Part::new(media_type, bytes));
            let mut parts: Vec<_> = parts.collect();
            let signed = protection().protect(vec![Part::new(TYPES[0], "")], &mut rng());
            parts[0].content_id = signed[0].content_id.clone();
            protection().open(parts.clone(), now()).err().into_iter().for_each(assert_printable);
            protection().reveal(parts);
        }
        _ => {}
    }
}
