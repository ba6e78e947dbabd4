//! The library, as another program uses it.

use mcxterm::{Config, Handle};

use crate::support::Home;

#[test]
fn an_embedded_client_gives_results_and_logs_off_with_its_last_handle() {
    let home = Home::new();
    let _lab = home.lab(&["--clear"]);
    let text = std::fs::read_to_string(home.path().join("dispatch.toml")).unwrap();
    let (client, mut events) = Handle::start(Config::parse(&text, home.path()).unwrap()).unwrap();
    while events.blocking_recv().unwrap().field("event").unwrap() != "ready" {}

    let perform = |line: &str| client.clone().send(line.parse().unwrap()).wait().unwrap();
    assert!(perform("affiliate Medical").is_success());
    assert_eq!(perform("fault deny").field("error").unwrap(), "invalid");

    drop(client);
    let states: Vec<_> =
        std::iter::from_fn(|| events.blocking_recv()).filter_map(|event| event.field("state")).collect();
    assert!(states.contains(&"unregistered".to_owned()), "{states:?}");
}
