//! Commands that need no network.

use crate::support::Home;

#[test]
fn bad_usage_exits_2_and_says_what_to_do() {
    let home = Home::new();
    home.write("wrong.toml", "[sip]\nproxi = \"127.0.0.1\"\n");
    for (arguments, expected) in [
        (&[][..], "use `mcxterm run --demo`"),
        (&["demo"], "there is no terminal"),
        (&["run"], "mcxterm init"),
        (&["run", "--config", "absent.toml"], "absent.toml: cannot be read"),
        (&["--config", "wrong.toml", "run"], "wrong.toml:2: \"proxi\" is not a key of [sip]: did you mean \"proxy\"?"),
        (&["run", "--demo", "--config", "wrong.toml"], "leave out --config"),
        (&["run", "--demo", "absent.mcx"], "absent.mcx: cannot be read"),
        (&["ctl", "hangpu"], "did you mean \"hangup\"?"),
        (&["docter"], "'doctor'"),
    ] {
        let run = home.run(arguments, "");
        assert_eq!((run.code, &*run.stdout), (2, ""), "{arguments:?}");
        assert!(run.stderr.contains(expected), "{run:?}");
    }
}

#[test]
fn the_binary_prints_its_own_reference() {
    let home = Home::new();
    for (arguments, expected) in [
        (&["completions", "bash"][..], "--trusted-proxy"),
        (&["man"], ".SS doctor"),
        (&["actions"], "remote-select USER GROUP"),
        (&["example-config"], "[mcptt]"),
    ] {
        let run = home.run(arguments, "");
        assert!(run.code == 0 && run.stdout.contains(expected), "{run:?}");
    }
}
