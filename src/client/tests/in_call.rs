//! Requests within a call: session timers (RFC 4028), offers and answers, and a connection that drops.

use super::*;

const WE_REFRESH: &str = "Require: timer\nSession-Expires: 90;refresher=uac";

#[test]
fn we_refresh_at_half_time_with_what_the_server_allows() {
    let mut net = Net::ready(Mcptt);
    net.in_call(&format!("{WE_REFRESH}\nAllow: INVITE, ACK, BYE, UPDATE"));
    for _ in 0..3 {
        let update = net.expect_between("UPDATE", 44.0, 45.0);
        net.reply(update.has("Session-Expires: 90;refresher=uac"), 200, WE_REFRESH);
    }
    let mut net = Net::ready(Mcptt);
    net.in_call(WE_REFRESH);
    for _ in 0..3 {
        let invite = net.expect_between("INVITE", 44.0, 45.0);
        assert_eq!(invite.uri(), SESSION);
        assert!(!invite.sdp().contains("mc_implicit_request"));
        net.connect_call(&invite, WE_REFRESH, "mc_queueing");
    }
    net.no_event("call");
}

#[test]
fn we_refresh_a_call_that_we_answered() {
    let mut net = Net::ready(Mcptt);
    let (mut call, invite) = net.ring("$fire", "Session-Expires: 120", "");
    net.answered(&mut call, &invite);
    net.expect_between("INVITE", 59.0, 60.0).has("Session-Expires: 120;refresher=uac");
}

#[test]
fn a_call_whose_refresh_fails_or_does_not_come_is_ended() {
    for status in [408, 481] {
        let mut net = Net::ready(Mcptt);
        net.in_call(WE_REFRESH);
        let invite = net.expect_between("INVITE", 44.0, 45.0);
        net.reply(&invite, status, "");
        net.expect("BYE");
        net.event(&format!("call, state=ended, message~{status}"));
    }
    let mut net = Net::ready(Mcptt);
    let mut call = net.in_call("Require: timer\nSession-Expires: 90;refresher=uas");
    net.pass(45.0);
    let headers = "Supported: timer\nSession-Expires: 90;refresher=uac";
    net.ask("UPDATE", &mut call, headers, &[]).has("Session-Expires: 90;refresher=uac");
    net.pass(45.0);
    net.reinvite(&mut call, headers, &[]);
    net.expect_between("BYE", 59.0, 90.0);
    net.event("call, state=ended");
}

#[test]
fn a_refresh_is_sent_again_after_a_422_or_a_500() {
    let mut net = Net::ready(Mcptt);
    net.in_call(WE_REFRESH);
    let invite = net.expect_between("INVITE", 44.0, 45.0);
    net.reply(&invite, 422, "Min-SE: 300");
    let invite = net.expect("INVITE");
    net.reply(invite.has("Min-SE: 300"), 500, "");
    net.expect_between("INVITE", 1.0, 30.0);
    net.no_event("call");
}

#[test]
fn offers_that_cross_get_491_and_ours_goes_again() {
    let mut net = Net::ready(Mcptt);
    let mut call = net.in_call("");
    net.act("emergency");
    let ours = net.expect("INVITE");
    assert_eq!(net.ask("INVITE", &mut call, "", &[net.sdp("mc_queueing")]).status(), Some(491));
    net.reply(&ours, 491, "");
    net.expect("ACK");
    net.reinvite(&mut call, "", &[]);
    let again = net.expect_between("INVITE", 2.09, 4.0);
    net.connect_call(again.says(INFO, "emergency-ind = true"), "", "mc_queueing");
    net.succeeds();
}

#[test]
fn a_reinvite_can_move_the_media_or_ask_for_our_offer() {
    let moved = |port: u16| altered(sdp(false, Some("mc_queueing")), "50000", &port.to_string());
    let sends_to = |net: &mut Net, port| {
        net.commanded(|it| matches!(it, Command::Start(session) if session.audio.peer.port() == port))
    };
    let mut net = Net::ready(Mcptt);
    let mut call = net.in_call("");
    let invite = net.send("INVITE", &mut call, "Contact: <sip:moved@192.0.2.1>", &[moved(51000)]);
    net.answered(&mut call, &invite);
    assert!(sends_to(&mut net, 51000));

    let unusable = altered(moved(52000), "AMR-WB/16000/1", "PCMU/8000");
    assert_eq!(net.ask("INVITE", &mut call, "", &[unusable]).status(), Some(488));
    assert!(net.ask("INVITE", &mut call, "", &[]).sdp().contains("m=audio 40010"));
    net.send("ACK", &mut call, "", &[moved(53000)]);
    assert!(sends_to(&mut net, 53000));
    net.no_event("call");

    net.ask("INVITE", &mut call, "", &[]);
    net.send("ACK", &mut call, "", &[]);
    assert_eq!(net.expect("BYE").uri(), "sip:moved@192.0.2.1");
}

#[test]
fn requests_that_make_no_sense_leave_the_call_alone() {
    let mut net = Net::ready(Mcptt);
    let mut call = net.in_call("");
    assert_eq!(net.ask("INFO", &mut call, "Info-Package: dtmf", &[]).status(), Some(469));
    assert_eq!(net.ask("OPTIONS", &mut call, "", &[]).status(), Some(200));
    assert_eq!(net.ask("REFER", &mut call, "Refer-To: <$rescue>", &[]).status(), Some(405));
    let mut other = Dialog { from: format!("<{PSI}>;tag=other"), ..call };
    assert_eq!(net.ask("BYE", &mut other, "", &[]).status(), Some(481));
    net.no_event("call");
}

#[test]
fn byes_that_cross_end_the_call_once() {
    let mut net = Net::ready(Mcptt);
    let mut call = net.in_call("");
    net.act("hangup");
    let bye = net.expect("BYE");
    net.ask("BYE", &mut call, "", &[]);
    net.reply(&bye, 481, "");
    net.succeeds();
    net.event("call, state=ended");
    net.no_event("call");
}

#[test]
fn a_call_outlives_the_connection_and_the_server_learns_our_new_address() {
    let mut net = Net::ready(Mcptt);
    net.in_call("");
    net.disconnect();
    let invite = net.expect("INVITE");
    net.connect_call(invite.has("Contact ~ :6002"), "", "mc_queueing");
    net.no_event("call");
    net.disconnect();
    net.pass(1.0);
    let invite = net.expect("INVITE");
    net.reply(&invite, 481, "");
    net.event("call, state=ended");
}

#[test]
fn a_hang_up_without_a_connection_reaches_the_server_when_there_is_one() {
    let mut net = Net::ready(Mcptt);
    net.in_call("");
    net.reachable = false;
    net.disconnect();
    net.act("hangup");
    net.event("call, state=ended");
    net.result("ok=false, message~did not confirm");
    net.unread.clear();
    net.reachable = true;
    net.pass(1.0);
    assert_eq!(net.expect("BYE").uri(), SESSION);
    net.quiet();
}
