use super::*;
use crate::event::{FloorEvent, FloorState};

const GRANTED: FloorView = FloorView::Granted { until: None };

impl Desk {
    fn holding() -> Self {
        let mut desk = Self::new();
        desk.input(Input::ReleasesReported);
        desk
    }

    fn let_go(&mut self) -> &mut Self {
        self.key("space".parse().unwrap(), KeyEventKind::Release)
    }
}

#[test]
fn without_releases_the_key_toggles_and_the_screen_says_so() {
    let mut desk = Desk::new();
    desk.floor(FloorView::Idle).shows("Space toggles").keys(" ").floor(GRANTED).wait(660);
    for _ in 0..50 {
        desk.keys(" ").wait(40);
    }
    assert_eq!(desk.wait(5000).shows("Press Space again to stop").sent(), ["floor request"]);
    assert_eq!(desk.keys(" ").sent(), ["floor release"]);
}

#[test]
fn a_hold_with_no_call_calls_and_a_release_before_the_answer_is_kept_for_it() {
    let mut desk = Desk::holding();
    let calling = desk.call(CallState::Calling, FloorView::Requested);
    desk.shows("Hold Space").keys(" ").change(|view| view.call = Some(calling)).let_go();
    assert_eq!(desk.sent(), ["call --implicit-floor"]);
    assert_eq!(desk.floor(GRANTED).floor(GRANTED).sent(), ["floor release"]);
}

#[test]
fn a_press_during_set_up_asks_once_the_call_is_up() {
    let mut desk = Desk::holding();
    let calling = desk.call(CallState::Calling, FloorView::Idle);
    assert!(desk.change(|view| view.call = Some(calling)).keys(" ").sent().is_empty());
    assert_eq!(desk.floor(FloorView::Idle).floor(FloorView::Idle).sent(), ["floor request"]);
}

#[test]
fn a_call_that_comes_up_without_the_floor_leaves_the_key_ready_to_ask() {
    let mut desk = Desk::new();
    desk.keys(" ").floor(FloorView::Idle).shows("press to talk").wait(1000).keys(" ");
    assert_eq!(desk.sent(), ["call --implicit-floor", "floor request"]);
}

#[test]
fn after_a_denial_the_repeats_and_the_release_send_nothing() {
    let mut desk = Desk::holding();
    desk.floor(FloorView::Idle).keys(" ").event(Kind::Floor(FloorEvent::new(FloorState::Denied)), "Denied");
    assert_eq!(desk.wait(500).keys("   ").let_go().floor(GRANTED).sent(), ["floor request"]);
}

#[test]
fn a_release_gets_through_an_open_form_and_losing_focus_counts_as_one() {
    let mut desk = Desk::holding();
    desk.floor(FloorView::Idle).keys(" ").floor(GRANTED).keys("g").shows("YOU HAVE THE FLOOR").let_go();
    assert_eq!(desk.sent(), ["floor request", "floor release"]);
    desk.keys("<esc>").floor(FloorView::Idle).keys(" ").floor(GRANTED).input(Input::Terminal(TerminalEvent::FocusLost));
    assert_eq!(desk.sent(), ["floor request", "floor release"]);
}

#[test]
fn a_forgotten_toggle_lets_go_and_says_why() {
    let mut desk = Desk::new();
    desk.floor(FloorView::Idle).keys(" ").floor(GRANTED).wait(181_000).shows("Letting go of the floor");
    assert_eq!(desk.sent(), ["floor request", "floor release"]);
}

#[test]
fn a_toggle_keeps_a_longer_grant_and_a_hold_counts_down_to_its_own_limit() {
    for (mut desk, left) in [(Desk::new(), "600 s left"), (Desk::holding(), "180 s left")] {
        let until = Some(desk.now.instant + Duration::from_secs(600));
        desk.floor(FloorView::Idle).keys(" ").floor(FloorView::Granted { until }).shows(left).wait(181_000);
        assert_eq!(desk.sent().len(), if left.starts_with("600") { 1 } else { 2 });
    }
}

#[test]
fn with_no_selected_group_the_key_says_what_is_missing() {
    let mut desk = Desk::new();
    assert!(
        desk.change(|view| view.services[0].selected = None).keys(" ").shows("Select a group first").sent().is_empty()
    );
    desk.wait(5000).hides("Select a group first");
}

#[test]
fn a_release_before_the_answer_outlasts_another_call_that_fails_but_not_its_own() {
    let refused = |desk: &mut Desk| {
        let (id, failure, found) = (ActionId(2), Some(Failure::Invalid), serde_json::Map::new());
        desk.event(Kind::Result { id, action: "call Medical".into(), ok: false, failure, found }, "No");
    };
    let mut desk = Desk::holding();
    let calling = desk.call(CallState::Calling, FloorView::Requested);
    refused(desk.keys(" ").change(|view| view.call = Some(calling.clone())).let_go());
    assert_eq!(desk.floor(GRANTED).sent(), ["call --implicit-floor", "floor release"]);

    let mut desk = Desk::holding();
    refused(desk.keys(" ").change(|view| view.call = Some(calling)).let_go());
    assert_eq!(desk.change(|view| view.call = None).keys(" ").sent(), ["call --implicit-floor"; 2]);
}

#[test]
fn a_letter_that_is_let_go_under_shift_still_ends_the_hold() {
    let mut desk = Desk::holding();
    let text = "[user]\npublic_id = 'sip:a@b'\n[sip]\nproxy = 'b'\n[mcptt]\nid = 'sip:a@b'\npsi = 'sip:p@b'\n\
                [keys]\ntalk = 'l'";
    desk.app.preferences = Preferences::new(&crate::Config::parse(text, "").unwrap().ui).unwrap();
    desk.floor(FloorView::Idle).keys("l").floor(GRANTED).key("L".parse().unwrap(), KeyEventKind::Release);
    assert_eq!(desk.sent(), ["floor request", "floor release"]);
}
