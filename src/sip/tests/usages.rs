use super::*;
use crate::wire::sip::FOREVER;

fn subscribed(now: Now) -> (Subscription, Request, Dialog) {
    let mut subscription =
        Subscription::new(request(Method::Subscribe).with("Event", "presence").with("Expires", FOREVER));
    let subscribe = subscription.poll(now).unwrap();
    let notifier = Dialog::answering(&subscribe, "<sip:notifier@192.0.2.9>", &mut Rng::seeded(3));
    (subscription, subscribe, notifier)
}

fn notify(notifier: &mut Dialog, state: &str) -> Request {
    notifier.request(Method::Notify).with("Event", "presence").with("Subscription-State", state)
}

#[test]
fn a_strict_router_takes_the_request_uri() {
    let invite = request(Method::Invite).with("Record-Route", "<sip:strict>, <sip:loose;lr>");
    let bye = Dialog::answering(&invite, "<sip:us>", &mut Rng::seeded(3)).request(Method::Bye);
    assert_eq!(bye.uri(), "sip:strict");
    assert_eq!(bye.list("Route").collect::<Vec<_>>(), ["<sip:loose;lr>", "<sip:dispatch@192.0.2.2>"]);
}

#[test]
fn a_notify_may_overtake_the_2xx_and_a_shortened_subscription_is_refreshed_then_ended() {
    let now = Now::virtual_start();
    let (mut subscription, subscribe, mut notifier) = subscribed(now);
    let (overtaken, first) = (notify(&mut notifier, "pending"), notify(&mut notifier, "active"));
    assert!(subscription.matches(&first) && subscription.on_notify(now, &first).is_success());
    assert_eq!(subscription.on_notify(now, &overtaken).status(), 500);
    subscription.on_response(now, &notifier.response(&subscribe, 200).with("Expires", 3600));

    let later = now + seconds(3000);
    assert_eq!(subscription.deadline(), Some(later.instant));
    let refresh = subscription.poll(later).unwrap();
    assert!(notifier.matches(&refresh));
    assert_eq!(
        (refresh.cseq().number, refresh.expires(), refresh.header("Event")),
        (2, Some(FOREVER), Some("presence"))
    );

    subscription.unsubscribe();
    assert_eq!(subscription.poll(later), None);
    subscription.on_response(later, &notifier.response(&refresh, 200));
    assert_eq!(subscription.poll(later).unwrap().expires(), Some(0));
    assert!(subscription.on_notify(later, &notify(&mut notifier, "terminated;reason=timeout")).is_success());
    assert_eq!((subscription.ended(), subscription.deadline()), (Some(&Ended::Unsubscribed), None));
}

#[test]
fn a_subscription_with_no_notify_lapses() {
    let now = Now::virtual_start();
    let (mut subscription, subscribe, notifier) = subscribed(now);
    subscription.on_response(now, &notifier.response(&subscribe, 202));
    subscription.poll(now + seconds(32));
    assert_eq!(subscription.ended(), Some(&Ended::Lapsed));
}

#[test]
fn the_reason_for_the_end_says_whether_to_subscribe_again() {
    let now = Now::virtual_start();
    for (reason, wait) in [("deactivated", Some(0)), ("probation;retry-after=30", Some(30)), ("Rejected", None)] {
        let (mut subscription, _, mut notifier) = subscribed(now);
        subscription.on_notify(now, &notify(&mut notifier, &format!("terminated;reason={reason}")));
        assert_eq!(subscription.ended().unwrap().retry_after(), wait.map(seconds));
    }
}

#[test]
fn a_fetch_refused_with_481_ends_as_refused() {
    let now = Now::virtual_start();
    let mut fetch = Subscription::new(request(Method::Subscribe).with("Expires", 0));
    let refusal = Response::to(&fetch.poll(now).unwrap(), 481);
    fetch.on_response(now, &refusal);
    assert_eq!(fetch.ended(), Some(&Ended::Refused(refusal)));
}

#[test]
fn a_publication_follows_its_tag_and_recovers_from_412_and_423() {
    let (now, mut publication) = (Now::virtual_start(), Publication::default());
    let mut exchange = |expires, status, (name, value): (&str, &str)| {
        let publish = publication.prepare(request(Method::Publish), expires);
        let outcome = publication.on_response(now, &Response::to(&publish, status).with(name, value));
        (publish.expires().unwrap(), publish.header("SIP-If-Match").is_some(), outcome, publication.deadline())
    };
    assert_eq!(exchange(60, 423, ("Min-Expires", "600")), (60, false, Published::Retry, None));
    let half_time = Some((now + seconds(300)).instant);
    assert_eq!(exchange(60, 200, ("SIP-ETag", "a")), (600, false, Published::Accepted, half_time));
    assert_eq!(exchange(FOREVER, 412, ("Server", "x")), (FOREVER, true, Published::Retry, None));
    assert_eq!(exchange(FOREVER, 412, ("Server", "x")), (FOREVER, false, Published::Refused, None));
    assert!(exchange(FOREVER, 200, ("SIP-ETag", "b")).3 > Some((now + seconds(1 << 28)).instant));
    assert_eq!(exchange(0, 200, ("SIP-ETag", "c")), (0, true, Published::Accepted, None));
    assert!(!publication.is_established());
}

#[test]
fn one_end_refreshes_the_session_and_the_other_gives_up_without_it() {
    let now = Now::virtual_start();
    let (mut caller, mut callee) = (SessionTimer::default(), SessionTimer::default());
    let invite = caller.offer(request(Method::Invite).with("Allow", ALLOW));
    assert_eq!(invite.header("Session-Expires"), Some("1800"));
    assert!(caller.on_response(now, &Response::to(&invite, 422).with("Min-SE", 2000)));
    let invite = caller.offer(follow_up(&invite));
    let accepted = callee.answer(now, &invite, Response::to(&invite, 200));
    assert_eq!(
        (accepted.header("Session-Expires"), accepted.header("Require")),
        (Some("2000;refresher=uas"), Some("timer"))
    );
    assert!(!caller.on_response(now, &accepted));

    assert_eq!(callee.poll(now + seconds(1000)), Some(SessionDue::Refresh(Method::Update)));
    assert_eq!(callee.offer(request(Method::Update)).header("Session-Expires"), Some("2000;refresher=uac"));
    assert_eq!((caller.poll(now + seconds(1967)), caller.poll(now + seconds(1968))), (None, Some(SessionDue::Expired)));

    let hasty = request(Method::Invite).with("Supported", "timer").with("Session-Expires", 30);
    assert_eq!(SessionTimer::refusal(&hasty).unwrap().number("Min-SE"), Some(90));
}

#[test]
fn a_session_identity_keeps_whatever_parameter_marks_it() {
    for identity in ["sip:psi@example.org;gr=7", "sip:psi@example.org;mcptt-session=A%2F7"] {
        let invite = request(Method::Invite);
        let accepted = Response::to(&invite, 200).with("Contact", format!("<{identity}>;isfocus"));
        assert_eq!(Dialog::from_response(&invite, &accepted).request(Method::Bye).uri(), identity);
    }
}
