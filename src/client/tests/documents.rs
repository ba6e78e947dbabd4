//! Group documents, and their `xcap-diff` subscription (TS 24.481 6.3.13, 7.2).

use super::*;
use crate::config::Saved;

const CHAT: &str = "<mcpttgi:on-network-invite-members>false</mcpttgi:on-network-invite-members>";
const TEMPLATE: &str = "<mcpttgi:preconfigured-group-use-only>true</mcpttgi:preconfigured-group-use-only>";
const FIRE: &str = "org.openmobilealliance.groups/global/byGroupID/$fire";

fn group(id: &str, name: &str, settings: &str) -> String {
    format!(
        r#"<group xmlns="urn:oma:xml:poc:list-service" xmlns:oxe="urn:oma:xml:xdm:extensions"
        xmlns:mcpttgi="urn:3gpp:ns:mcpttGroupInfo:1.0"><list-service uri="{id}"><display-name>{name}</display-name>
        <list><entry uri="$dispatch"/></list><oxe:supported-services>
        <oxe:service enabler="urn:urn-7:3gpp-service.ims.icsi.mcptt"><oxe:group-media><mcpttgi:mcptt-speech/>
        </oxe:group-media></oxe:service></oxe:supported-services>{settings}</list-service></group>"#
    )
}

/// A client whose subscription has had this answer. The GMS has no document for `$rescue`.
fn started(status: u16) -> (Net, Dialog) {
    let mut config = Net::config(Mcptt);
    config.gms.url = Some("https://gms.example.org/xcap".parse().unwrap());
    let mut net = Net::launch(config, Saved::default(), true);
    net.documents = vec![
        ("fire", group("$fire", "Fire North", CHAT)),
        ("template", group("$template", "Spare", &format!("{CHAT}{TEMPLATE}"))),
    ];
    let subscribe = net.initial("SUBSCRIBE");
    net.reply(subscribe.has("Event: xcap-diff").says(INFO, "mcptt-access-token = token-1"), status, "");
    net.pass(2.0);
    net.event("ready");
    net.quiet();
    (net, Dialog::of(&subscribe))
}

fn changed(net: &mut Net, dialog: &mut Dialog, sel: &str) {
    let diff = format!(
        r#"<xcap-diff xmlns="urn:ietf:params:xml:ns:xcap-diff" xcap-root="https://gms.example.org/xcap/">
        <document sel="{sel}" new-etag="other"/></xcap-diff>"#
    );
    let headers = "Event: xcap-diff\nSubscription-State: active;expires=3600";
    net.ask("NOTIFY", dialog, headers, &[("application/xcap-diff+xml".into(), diff)]);
}

#[test]
fn a_refused_or_silent_subscription_and_a_missing_document_stop_nothing() {
    for status in [200, 403, 489] {
        let (mut net, _) = started(status);
        assert_eq!(net.served.iter().filter(|it| it.method() == "REGISTER").count(), 1);
        for (group, kind) in [("\"Fire North\"", "chat"), ("$rescue", "prearranged")] {
            net.act(&format!("call {group}"));
            let invite = net.invite();
            net.reply(invite.says(INFO, &format!("session-type = {kind}")), 480, "");
        }
    }
}

#[test]
fn a_preconfigured_group_is_not_called_or_selected_and_its_chat_regroup_is_joined() {
    let (mut net, _) = started(489);
    for line in ["call $template", "select $template", "remote-select $medic $template", "remote-call $medic $template"]
    {
        net.act(line);
        net.result("error=not-authorised, message~template");
    }
    net.quiet();
    net.tell(selection_order("$template", ""));
    net.message_for("$engine", "anyExt/selected-group-change-outcome = fail");
    net.tell(regroup::notice("create", ""));
    net.invite().says(INFO, "session-type = chat\nmcptt-request-uri = $incident");
}

#[test]
fn a_change_takes_effect_and_an_unreadable_document_changes_nothing() {
    let (mut net, mut dialog) = started(200);
    for (text, notice) in [(group("$fire", "Fire West", ""), "has changed"), ("<group".into(), "last good one")] {
        net.documents[0].1 = text;
        changed(&mut net, &mut dialog, FIRE);
        net.event(&format!("notice, message~{notice}"));
        net.act("select \"Fire West\"");
        net.succeeds();
    }
}

#[test]
fn a_group_that_the_profile_loses_is_no_longer_followed_and_comes_back_with_its_document() {
    const PROFILE: &str = "org.3gpp.mcptt.user-profile/users/$dispatch/mcptt-user-profile-1.xml";
    let mut config = Net::config(Mcptt);
    config.services.values_mut().for_each(|service| service.profile = None);
    config.cms.url = Some("https://cms.example.org/xcap".parse().unwrap());
    config.gms.url = Some("https://gms.example.org/xcap".parse().unwrap());
    let mut net = Net::launch(config, Saved::default(), true);
    net.documents = vec![("user-profile", profile(false)), ("fire", group("$fire", "Fire North", CHAT))];
    let mut cms = Dialog::of(&net.accept("SUBSCRIBE"));
    let knows_name = |net: &Net| net.client.view().services[0].groups.iter().any(|it| it.name == "Fire North");
    let names_fire = |subscribe: &Sip| subscribe.text.contains("fire");

    changed(&mut net, &mut cms, PROFILE);
    let mut gms = Dialog::of(&net.accept("SUBSCRIBE"));
    changed(&mut net, &mut gms, FIRE);
    assert!(knows_name(&net));

    net.documents[0].1 = profile(false).replace("<entry><uri-entry>$fire</uri-entry></entry>", "");
    changed(&mut net, &mut cms, PROFILE);
    net.accept("SUBSCRIBE").has("Expires: 0");
    let rest = net.accept("SUBSCRIBE");
    assert!(rest.text.contains("rescue") && !names_fire(&rest));
    changed(&mut net, &mut gms, FIRE);
    assert!(!knows_name(&net));

    net.documents[0].1 = profile(false);
    changed(&mut net, &mut cms, PROFILE);
    assert!(names_fire(&net.accept("SUBSCRIBE")));
    net.pass(2.0);
    assert!(knows_name(&net));
}
