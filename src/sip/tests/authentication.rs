use super::*;
use crate::{base::Secret, wire::sip::Digest};

fn challenge(request: &Request, status: u16, fields: &str) -> Response {
    let name = if status == 401 { "WWW-Authenticate" } else { "Proxy-Authenticate" };
    Response::to(request, status).with(name, format!("Digest realm=\"example.org\", {fields}"))
}

fn field(request: &Request, header: &str, name: &str) -> Option<String> {
    Digest::parse(request.header(header)?)?.get(name).map(str::to_owned)
}

#[test]
fn a_registration_passes_our_own_challenger_and_reuses_its_nonce() {
    for algorithm in [Algorithm::Md5, Algorithm::Sha256] {
        let (mut bench, mut challenger) = (Bench::new(), Challenger::new("example.org"));
        let (now, user, first) = (bench.now, "dispatch@example.org", request(Method::Register));
        let (id, sent) = bench.send(first.clone());
        assert_eq!(field(&sent, "Authorization", "username").as_deref(), Some(user));
        assert_eq!(challenger.check(now, &sent, user), Verdict::Absent);
        let value = challenger.challenge(now, algorithm, "n".into(), (user, Secret::new(b"secret".to_vec())), false);
        bench.receive(&challenge(&sent, 401, "nonce=\"x\", algorithm=ROT13").with("WWW-Authenticate", value));
        let second = bench.sent_request();
        assert_eq!((second.cseq().number, challenger.check(now, &second, user)), (2, Verdict::Accepted));
        assert_eq!(challenger.check(now, &second, user), Verdict::Stale);
        bench.receive(&Response::to(&second, 200));
        assert!(matches!(bench.events()[..], [Event::Response { id: same, .. }] if same == id));

        let (_, refresh) = bench.send(follow_up(&first));
        assert_eq!((refresh.cseq().number, challenger.check(now, &refresh, user)), (3, Verdict::Accepted));
        assert_eq!(challenger.check(now, &refresh, "medic-2@example.org"), Verdict::Wrong);
    }
}

#[test]
fn a_second_challenge_means_a_wrong_password_unless_it_is_stale() {
    let mut bench = Bench::new();
    let (id, mut sent) = bench.send(request(Method::Message));
    for fields in ["nonce=\"1\"", "nonce=\"2\", stale=TRUE"] {
        bench.receive(&challenge(&sent, 407, fields));
        sent = bench.sent_request();
    }
    bench.receive(&challenge(&sent, 407, "nonce=\"3\""));
    assert_eq!(bench.events(), [Event::Failed { id, failure: Failure::WrongPassword { status: 407 } }]);
}

#[test]
fn an_invite_answers_a_proxy_and_a_server_and_its_dialog_counts_on() {
    let mut bench = Bench::new();
    let original = request(Method::Invite);
    let (_, mut sent) = bench.send(original.clone());
    for (status, fields) in [(407, "nonce=\"p\", opaque=\"o\", qop=\"auth-int\""), (401, "nonce=\"s\"")] {
        bench.receive(&challenge(&sent, status, fields));
        assert_eq!(bench.sent_request().top_via(), sent.top_via());
        sent = bench.sent_request();
    }
    let proxy = |name| field(&sent, "Proxy-Authorization", name).unwrap();
    assert_eq!([proxy("opaque"), proxy("qop"), proxy("nc")], ["o", "auth-int", "00000002"]);
    assert_eq!(field(&sent, "Authorization", "response").unwrap(), "ec2f634fad79e38cdc7f2ad76bf2fdcb");

    let accepted = tagged(&sent, 200, "a");
    bench.receive(&accepted);
    let ack = bench.sent_request();
    assert_eq!((ack.cseq().number, ack.header("Authorization")), (3, sent.header("Authorization")));
    let mut dialog = Dialog::from_response(&original, &accepted);
    let (_, update) = bench.send(dialog.request(Method::Update));
    bench.receive(&challenge(&update, 407, "nonce=\"q\""));
    assert_eq!((update.cseq().number, bench.sent_request().cseq().number), (4, 5));
    assert_eq!(bench.send(dialog.request(Method::Bye)).1.cseq().number, 6);
}

#[test]
fn a_challenge_that_we_cannot_answer_reaches_the_caller() {
    let mut bench = Bench::new();
    let (_, sent) = bench.send(request(Method::Register));
    bench.receive(&challenge(&sent, 401, "nonce=\"1\", algorithm=AKAv1-MD5"));
    assert!(matches!(&bench.events()[..], [Event::Response { response, .. }] if response.status() == 401));
}
