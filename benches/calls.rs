//! Memory over 1,000 protected calls with speech, between two real clients through the lab.

mod common;

use common::{figures::verdict, process, support::Home};
use serde_json::json;

const CALLS: usize = 1000;
const EVERY: usize = 100;

fn main() {
    let home = Home::new();
    let lab = home.lab(&[]);
    home.set("dispatch.toml", "audio", "input", "voice:engine-7");
    let (mut talker, mut listener) = (home.client("dispatch.toml"), home.client("engine-7.toml"));
    let processes = [&talker, &listener, &lab].map(|process| process.child.0.id());
    let mut samples = Vec::new();
    for call in 1..=CALLS {
        talker.perform("call fire-north --implicit-floor");
        listener.expect(json!({"event": "floor", "state": "taken"}));
        for action in ["sleep 200ms", "floor release", "hangup"] {
            talker.perform(action);
        }
        listener.expect(json!({"event": "call", "state": "ended"}));
        [&mut talker, &mut listener].into_iter().for_each(|process| process.forget_output());
        if call % EVERY == 0 {
            let [talker, listener, lab] = processes.map(process::resident_kib);
            println!("after {call:>4} calls: talker {talker} KiB, listener {listener} KiB, lab {lab} KiB");
            samples.push([talker, listener]);
        }
    }
    let is_flat = samples[0].iter().zip(samples[samples.len() - 1]).all(|(first, last)| last <= first + first / 20);
    println!("Each client's memory within 5% of that after {EVERY} calls: {}", verdict(is_flat));
}
