//! The MCPTT cases of TS 36.579-2: each manual step by its keys, and each indication that the user should get.

use serde_json::json;

use super::{DISPATCH, Scene, pty::Keyboard};

const FIRE_NORTH: &str = "sip:fire-north@mc.example.org";
const FIRE_SOUTH: &str = "sip:fire-south@mc.example.org";

#[test]
fn case_6_1_4_1_changes_another_users_selected_group() {
    let mut scene = Scene::ready(Keyboard::Legacy);
    scene.screen.keys("gengine\rsouth\r").shows("✓ Engine 7 now has Fire South selected");
    scene.engine.expect(json!({"event": "selected", "group": FIRE_SOUTH, "by": DISPATCH}));

    scene.fault("refuse MESSAGE 403 155");
    scene.screen.keys("gengine\rnorth\r").shows("✗").shows("403").shows("155");
}

#[test]
fn case_6_1_4_2_has_its_selected_group_changed() {
    let mut scene = Scene::new(Keyboard::Legacy, |home| home.set("dispatch.toml", "startup", "subscribe", false));
    scene.screen.shows("not subscribed").keys("s").hides("not subscribed").shows("Fire North  affiliated ●");
    scene.screen.keys("/south\r\r").shows("► Fire South").keys("/\x15north\ra").shows("Fire North             ○");

    scene.engine.perform("remote-select Dispatch \"Fire North\"");
    scene.screen.shows("► Fire North  affiliated ●").shows("Engine 7 changed your selected group to Fire North");
}

#[test]
fn case_6_1_5_1_makes_another_user_call() {
    let mut scene = Scene::ready(Keyboard::Legacy);
    scene.screen.keys("rengine\rnorth\r").shows("Check affiliation  ○ no  ● yes").shows("Notify the user    ● no");
    scene.screen.keys("\r").shows("✓ Engine 7").shows("Fire North · group call");
    scene.engine.expect(json!({"event": "call", "state": "active", "group": FIRE_NORTH}));
}

#[test]
fn case_6_5_1_creates_calls_and_removes_a_regroup() {
    let mut scene = Scene::ready(Keyboard::Legacy);
    scene.screen.keys("NTeam B\rengine\r\r").shows("✓ The group Team B is created");
    scene.screen.keys("Gnorth\rteam\r\r\rIncident\r").shows("= Fire North + ");
    scene.engine.expect(json!({"event": "regroup", "action": "create", "uri": "sip:incident@mc.example.org"}));

    scene.screen.keys("Cincident\ry\r");
    scene.hears_dispatch();
    scene.screen.keys(" ").shows("FLOOR IS FREE").keys("h").shows("No call");
    scene.screen.keys("X\r").hides("= Fire North + ").shows("✓ Regroup incident is removed");
    scene.engine.expect(json!({"event": "regroup", "action": "remove"}));
}

#[test]
fn a_form_says_what_the_profile_forbids_and_can_still_send_it() {
    let scene = Scene::ready(Keyboard::Legacy);
    let mut medic = super::Pty::open(&scene.home, &["--config", "medic-2.toml"], Keyboard::Legacy);
    medic.shows("No call").keys("gengine\rmedical").shows("✗ You are not authorised").shows("Ctrl-F sends it anyway");
    medic.keys("\r\x06").hides("Ctrl-F").shows("403");
}
