//! How `mcxterm run` takes its lines.

use serde_json::json;

use crate::support::{Finished, Home};

fn run(script: Option<&str>, input: &str) -> Finished {
    let home = Home::new();
    let _lab = home.lab(&["--clear"]);
    home.write("case.mcx", script.unwrap_or_default());
    home.run(&["run", "--config", "dispatch.toml", script.map_or("-", |_| "case.mcx")], input)
}

/// Each result, as its line after `+` or `-`.
fn results(run: &Finished) -> Vec<String> {
    let sign = |result: &serde_json::Value| if result["ok"] == true { '+' } else { '-' };
    let results = run.find(json!({"event": "result"}));
    results.iter().map(|result| format!("{}{}", sign(result), result["action"].as_str().unwrap())).collect()
}

#[test]
fn a_script_with_a_mistake_does_not_start() {
    let run = run(Some("status\nselcet Medical\n"), "");
    assert_eq!((run.code, &*run.stdout), (2, ""));
    assert!(run.stderr.contains("case.mcx:2: \"selcet\" is not an action: did you mean \"select\"?"), "{run:?}");
}

#[test]
fn a_script_stops_at_its_first_failure_without_try() {
    let run = run(Some("try answer # nothing rings\r\n\r\nselect  Medical\r\nhangup\r\nstatus\r\n"), "");
    assert_eq!(results(&run), ["-answer", "+select  Medical", "-hangup"]);
    assert!(run.code == 1 && run.stderr.contains("case.mcx:4: "), "{run:?}");
}

#[test]
fn a_line_in_the_background_is_not_waited_for() {
    let run = run(
        Some("wait selected group=sip:medical@mc.example.org &\nsleep 10ms\nselect Medical\ntry answer\nsleep 1h &\n"),
        "",
    );
    let results = results(&run);
    assert_eq!((run.code, results.len(), &*results[0]), (0, 5, "+sleep 10ms"), "{run:?}");
    assert!(results.contains(&"+wait selected group=sip:medical@mc.example.org".to_owned()));
}

#[test]
fn standard_input_goes_on_after_a_failure_and_ends_at_quit() {
    let run = run(None, "\u{feff}hangup\nselcet x\nstatus\nquit\nstatus\n");
    assert_eq!(results(&run), ["-hangup", "-selcet x", "+status", "+quit"]);
    assert_eq!(run.find(json!({"action": "selcet x", "error": "invalid"})).len(), 1);
    assert_eq!(run.code, 1);
}
