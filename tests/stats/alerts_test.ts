import { deepStrictEqual } from "node:assert/strict";
import { parse, stringify } from "yaml";

const RULES = new URL("../../examples/prometheus/alerts.yml", import.meta.url);

/** For each alert, series that must fire it, then series that must not. A sample is 5 minutes. */
const CASES = {
  TahoeNodeDown: [{ 'up{job="tahoe"}': 0 }, { 'up{job="tahoe"}': 1, 'up{job="other"}': 0 }],
  TahoeCannotRead: [
    { tahoe_servers_connected: 2, tahoe_shares_needed: 3, tahoe_servers_known: 5 },
    { tahoe_servers_connected: 2, tahoe_shares_needed: 3, tahoe_servers_known: 2 },
  ],
  TahoeCannotUpload: [
    { tahoe_servers_writable: 0, tahoe_shares_happy: 7, tahoe_servers_known: 0 },
    {
      tahoe_servers_writable: 0,
      tahoe_shares_happy: 7,
      tahoe_servers_known: 0,
      tahoe_storage_accepting: 1,
    },
  ],
  TahoeServerDisconnected: [{ tahoe_server_connected: 0 }, { tahoe_server_connected: 1 }],
  TahoeServerErrors: [{ tahoe_server_errors_total: "0+9" }, { tahoe_server_errors_total: "0+1" }],
  TahoeServerSlow: ["0+1", "0+10"].map((quick) => ({
    'tahoe_server_request_duration_seconds_bucket{le="10"}': quick,
    'tahoe_server_request_duration_seconds_bucket{le="30"}': "0+10",
    'tahoe_server_request_duration_seconds_bucket{le="+Inf"}': "0+10",
  })),
  TahoeTransfersFailing: [
    { 'tahoe_transfers_total{outcome="failed"}': "0+2" },
    { 'tahoe_transfers_total{outcome="finished"}': "0+2" },
  ],
  TahoeCorruptShares: [
    { tahoe_download_corruptions_total: "0+1" },
    { tahoe_download_corruptions_total: 4 },
  ],
  TahoeIntroducerDisconnected: [0, 1].map((up) => ({ tahoe_introducer_connected: up })),
  TahoeStorageFull: [0, 1].map((is) => ({
    tahoe_storage_accepting: 0,
    tahoe_storage_readonly: is,
  })),
  TahoeStorageFillingUp: ["2000-1", "9000-1"].map((free) => ({
    tahoe_storage_available_bytes: free,
    tahoe_storage_accepting: 1,
  })),
  TahoeDiskErrors: ["io", "not-found"].map((kind) => ({
    [`tahoe_storage_errors_total{kind="${kind}"}`]: "0+1",
  })),
  TahoeDamagedShares: [1, 0].map((count) => ({
    tahoe_storage_marked_shares: count,
    tahoe_storage_damaged_shares: 0,
  })),
  TahoeNodeQuiet: [{ tahoe_gathered_quiet: 1 }, { tahoe_gathered_quiet: 0 }],
  TahoeFilesLost: [1, 0].map((lost) => ({ 'tahoe_upkeep_files{state="lost"}': lost })),
  TahoeThinWrites: [{ tahoe_thin_writes: 1 }, { tahoe_thin_writes: 0 }],
  TahoeFileNearLoss: [{ tahoe_upkeep_worst_margin: 0 }, { tahoe_upkeep_worst_margin: 1 }],
  TahoeUpkeepIncomplete: [1, 0].map((count) => ({
    tahoe_upkeep_problems: 0,
    'tahoe_upkeep_files{state="degraded"}': count,
  })),
  TahoeUpkeepOverdue: [0, "0+300"].map((finished) => ({
    tahoe_upkeep_last_finished_timestamp_seconds: finished,
    tahoe_upkeep_interval_seconds: 600,
  })),
  TahoeAtRisk: [1, 0].map((is) => ({
    'tahoe_health{verdict="at-risk"}': is,
    'tahoe_health{verdict="safe"}': 1 - is,
  })),
  TahoeHealthUnknown: [{ tahoe_upkeep_interval_seconds: 600 }, {}].map((upkeep) => ({
    'tahoe_health{verdict="unknown"}': 1,
    ...upkeep,
  })),
  TahoeZoneLossWouldLoseFiles: [0, 1].map((margin) => ({ tahoe_health_zone_margin: margin })),
  TahoeLeasesEnding: [8, 9].map((days) => ({
    tahoe_health_lease_expiry_timestamp_seconds: days * 86400,
  })),
  TahoeServerLostShares: ["lost-shares", "full"].map((trouble) => ({
    [`tahoe_health_servers{trouble="${trouble}"}`]: 1,
  })),
  TahoeServerNearlyFull: [1, 0].map((count) => ({
    'tahoe_health_servers{trouble="nearly-full"}': count,
  })),
  TahoeBackupFailing: [1, 0].map((is) => ({
    'tahoe_backup_result{result="incomplete"}': is,
    'tahoe_backup_result{result="complete"}': 1 - is,
  })),
  TahoeBackupOverdue: [{ tahoe_backup_overdue: 1 }, { tahoe_backup_overdue: 0 }],
  TahoeBackupNeverComplete: [0, 5].map((time) => ({
    tahoe_backup_last_complete_timestamp_seconds: time,
  })),
  TahoeRetentionFailing: [1, 0].map((has) => ({ tahoe_backup_retention_failed: has })),
  TahoeDropUploadFailing: [3, 0].map((count) => ({
    tahoe_drop_upload_blocked: 0,
    tahoe_drop_upload_failing: count,
  })),
  TahoeDropUploadBehind: [4000, 60].map((wait) => ({
    tahoe_drop_upload_longest_wait_seconds: wait,
  })),
};

/** The cases share one database, which is slow to open, and differ in their instance. */
function inputOf(instance: string, series: object) {
  return Object.entries(series).map(([name, step]) => ({
    series: `${name.includes("{") ? name.replace("}", ",") : `${name}{`}instance="${instance}"}`,
    values: `${step}x300`,
  }));
}

Deno.test("each example alert fires on its trouble, and not without it", async () => {
  const { groups } = parse(await Deno.readTextFile(RULES));
  const alerts = groups.flatMap(({ rules }) => rules.map(({ alert }) => alert));
  deepStrictEqual(Object.keys(CASES), alerts);
  const tests = [{
    interval: "5m",
    input_series: Object.entries(CASES).flatMap(([alert, [bad, good]]) => [
      ...inputOf(`${alert}-bad`, bad),
      ...inputOf(`${alert}-good`, good),
    ]),
    promql_expr_test: alerts.map((alert) => ({
      expr: `count by (instance) (ALERTS{alertname="${alert}",alertstate="firing"})`,
      eval_time: "25h",
      exp_samples: [{ labels: `{instance="${alert}-bad"}`, value: 1 }],
    })),
  }];
  const directory = await Deno.makeTempDir();
  try {
    await Deno.copyFile(RULES, `${directory}/alerts.yml`);
    const suite = { rule_files: ["alerts.yml"], evaluation_interval: "5m", tests };
    await Deno.writeTextFile(`${directory}/test.yml`, stringify(suite));
    const args = ["test", "rules", `${directory}/test.yml`];
    const { code, stdout, stderr } = await new Deno.Command("promtool", { args }).output();
    deepStrictEqual(code, 0, await new Blob([stdout, stderr]).text());
  } finally {
    await Deno.remove(directory, { recursive: true });
  }
});
