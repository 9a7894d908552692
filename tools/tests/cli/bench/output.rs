use std::fs;

use super::{group, number, results};
use crate::sandbox::{Outcome, Sandbox, row};

#[test]
fn json_has_the_names_and_units_of_fio() {
    let results = results(&Sandbox::new(), "--name=j --rw=randread --size=400k");
    let (job, read) = (&results["jobs"][0], &results["jobs"][0]["read"]);
    assert_eq!(job["job options"]["rw"], "randread");
    assert_eq!([&read["io_bytes"], &read["total_ios"], &read["clat_ns"]["N"]], [409_600, 100, 100]);
    assert!((number(&read["bw"]) - 4.0 * number(&read["iops"])).abs() < 2.0, "{read}");
    let clat = &read["clat_ns"];
    let ladder = [&clat["min"], &clat["percentile"]["99.000000"], &clat["max"]].map(number);
    assert!(ladder[0] > 0.0 && ladder.is_sorted(), "{clat}");
    assert_eq!(job["write"]["iops"], 0.0);
}

#[test]
fn the_summary_reads_like_that_of_fio() {
    let text = Sandbox::new().run("bench --name=j --rw=rw --size=400k --fsync=20").text();
    for part in ["j: (groupid=0, jobs=1)", " read: IOPS=", "99.00th=[", "sync (", "WRITE: bw="] {
        assert!(text.contains(part), "{part}: {text}");
    }
}

#[test]
fn every_format_says_that_the_hdd_is_modelled() {
    let sandbox = Sandbox::new();
    let job = "--name=j --rw=randread --records=4 --slow_model=hdd --demote_all";
    let text = sandbox.run(&format!("bench {job} --report=page.html")).text();
    assert!(row(&text, "group 0", "model").contains("modelled HDD"));
    assert!(fs::read_to_string(sandbox.path("page.html")).unwrap().contains("modelled HDD"));
    for (tier, is_modelled) in [("slow", true), ("fast", false)] {
        let results = results(&sandbox, &format!("{job} --target=device --tier={tier}"));
        assert_eq!(group(&results, 0)["slow_tier_modelled"], is_modelled);
    }
}

#[test]
fn the_page_stands_alone_and_keeps_names_as_text() {
    let (sandbox, name) = (Sandbox::new(), "--name=</pre><script>alert(1)</script>&amp;");
    let arguments = ["bench", name, "--records=50", "--slow=<img src=x>", "--report=page.html"];
    Outcome(sandbox.command(arguments).output().unwrap()).text();
    let page = fs::read_to_string(sandbox.path("page.html")).unwrap();
    assert!(page.contains("&lt;script&gt;alert(1)&lt;/script&gt;&amp;amp;"));
    assert!(page.contains("&lt;img src=x&gt;"));
    assert!(["<script", "<img", "<link", "href", "NaN"].iter().all(|it| !page.contains(it)));
    assert_eq!(page.matches("<svg").count(), 6);
}
