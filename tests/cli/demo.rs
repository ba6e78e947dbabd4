//! `mcxterm run --demo`.

use std::fs;

use crate::support::Home;

const TOUR: &str = r#"
remote-select "Medic 2" "Fire North"
affiliate "Fire South" --user "Engine 7" --ask
call --private "Ladder 3" --manual
hangup
call "Fire North"
sleep 1s
floor request
floor release
wait floor state=taken --timeout 20s
hangup
fault refuse MESSAGE 403
try remote-select "Engine 7" Medical
wait result status=403
"#;

#[test]
fn colleagues_respond_and_nothing_is_left_behind() {
    for options in [&[][..], &["--clear"]] {
        let home = Home::new();
        let run = home.run(&[&["run", "--demo"], options].concat(), TOUR);
        assert_eq!((run.code, &*run.stderr), (0, ""), "{}", run.stdout);
        let names = fs::read_dir(home.path()).unwrap().map(|entry| entry.unwrap().file_name().into_string().unwrap());
        let ours: Vec<_> = names.filter(|name| name.starts_with("mcxterm-") || name == ".state").collect();
        assert_eq!(ours, [""; 0]);
    }
}
