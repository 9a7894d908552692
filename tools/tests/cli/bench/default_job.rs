use crate::sandbox::{Sandbox, numbers, row};

const SMALL: &str = "bench --directory . --fast_size 1m --warmup_ios 1000 --number_ios 2000";
const RUN: &str = "tiers, group 0";

#[test]
fn overfills_the_fast_tier_tenfold_and_reads_from_everywhere() {
    let sandbox = Sandbox::new();
    let report = sandbox.run(SMALL).text();
    assert!((10.0..12.0).contains(&numbers(row(&report, "load", "written"))[1]), "{report}");
    assert_eq!(numbers(row(&report, RUN, "throughput"))[1], 2000.0);
    let shares = numbers(row(&report, RUN, "reads served by"));
    assert!(shares.iter().all(|&share| share > 0.0), "{report}");
    assert!((shares.iter().sum::<f64>() - 100.0).abs() < 0.1, "{report}");
    let gets = numbers(row(&report, RUN, "get"))[0];
    assert_eq!(numbers(row(&report, RUN, "checked")).iter().sum::<f64>(), gets);
    assert!(numbers(row(&report, RUN, "filters"))[0] > 0.0, "{report}");
    assert!(numbers(row(&report, "slow tier", "codecs"))[1] > 0.0, "{report}");
    assert!(numbers(row(&report, "memory", "peak resident"))[0] > 0.0, "{report}");
    assert!(sandbox.list(".").is_empty());
}

#[test]
fn threads_that_share_a_few_records_agree_on_their_values() {
    let mix = "--records 20 --numjobs 3 --rwmixread 50 --deletes 30 --absent 0";
    for depth in [1, 8] {
        let report = Sandbox::new().run(&format!("{SMALL} {mix} --iodepth {depth}")).text();
        let calls = |call| numbers(row(&report, RUN, call))[0];
        assert_eq!(calls("get") + calls("put") + calls("delete"), 6000.0);
        assert_eq!(numbers(row(&report, RUN, "checked")).iter().sum::<f64>(), calls("get"));
    }
}

#[test]
fn a_seed_names_one_workload() {
    let checked = |seed| {
        let line = format!("{SMALL} --records 100 --absent 50 --randseed {seed}");
        row(&Sandbox::new().run(&line).text(), RUN, "checked").to_owned()
    };
    assert_eq!(checked(7), checked(7));
    assert_ne!(checked(7), checked(8));
}

#[test]
fn demote_all_makes_every_record_start_cold() {
    let line = "bench --records 100 --demote_all --warmup_ios 0 --number_ios 1 --rwmixread 100 \
                --absent 0";
    let report = Sandbox::new().run(line).text();
    assert_eq!(numbers(row(&report, RUN, "reads served by")), [0.0, 0.0, 100.0, 0.0]);
}
