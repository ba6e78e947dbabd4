// Calls a group, talks for two seconds and logs off: cargo run --example embed -- CONFIG GROUP

use std::error::Error;

use mcxterm::{Config, Handle};

fn main() -> Result<(), Box<dyn Error>> {
    let usage = "give a configuration file and a group";
    let mut arguments = std::env::args().skip(1);
    let (path, group) = (arguments.next().ok_or(usage)?, arguments.next().ok_or(usage)?);

    let (client, mut events) = Handle::start(Config::load(path)?)?;
    while let Some(event) = events.blocking_recv() {
        match (event.field("event").as_deref(), event.field("state").as_deref()) {
            (Some("ready"), _) => break,
            (Some("step"), Some("failed")) => return Err(event.message().into()),
            _ => {}
        }
    }

    for line in [&format!("call {group:?}"), "floor request", "sleep 2s", "floor release"] {
        let result = client.send(line.parse()?).wait().ok_or("the client has exited")?;
        println!("{line}: {}", result.message());
        if !result.is_success() {
            break;
        }
    }

    client.quit();
    while events.blocking_recv().is_some() {}
    Ok(())
}
