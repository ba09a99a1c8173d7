//! `auto`'s lanes and RTS on real mac80211.

use meshpace_vm::Guest;

use crate::run;

/// hwsim reports no airtime, so a node that sends bulk always gives RTS a trial.
#[test]
#[ignore = "starts a VM; run `cargo xtask test`"]
fn rts_is_tried_and_the_operators_threshold_comes_back_after_a_stop_or_a_crash() {
    let flows = r#"flow = [
      { name = "slow", kind = "tcp", path = ["slow", "gw"] },
      { name = "fast", kind = "tcp", path = ["fast", "gw"] },
      { name = "call", kind = "probe", path = ["fast", "gw"] },
    ]"#;
    let script = r#"
        phy() { echo "phy#$(on "$1" iw dev mesh0 info | awk '/wiphy/ { print $2 }')"; }
        rts() { on "$1" iw "$(phy "$1")" info | awk '/RTS threshold/ { print $3 }'; }
        # Signals the daemon at a moment when it has RTS on.
        interrupt() {
            pid=$(cat "/run/lab/$1.pid"); rm "/run/lab/$1.pid"
            for _ in $(seq 60); do
                kill -STOP "$pid"
                [ "$(rts "$1")" = 1000 ] && break
                kill -CONT "$pid"; sleep 0.1
            done
            [ "$(rts "$1")" = 1000 ]
            kill "-$2" "$pid"; kill -CONT "$pid" 2>/dev/null || true; sleep 0.5
        }
        on slow iw "$(phy slow)" set rts 2000
        interrupt slow KILL
        [ "$(rts slow)" = 1000 ]
        on slow meshpace detach mesh0
        [ "$(rts slow)" = 2000 ]
        interrupt fast TERM
        [ -z "$(rts fast)" ]"#;
    let result = run("rts", 9, flows, Guest::default(), script);
    let lanes = &result.nodes[0].status.as_ref().unwrap()["interfaces"][0]["lanes"];
    assert_eq!(lanes["steering"], true);
    assert_eq!(lanes["lanes"][1]["name"], "voice");
    assert!(
        lanes["lanes"][1]["packets"].as_u64().unwrap() > 50,
        "{lanes}"
    );
}
