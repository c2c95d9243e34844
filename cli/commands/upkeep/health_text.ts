// An assessment on one screen.

import { counted } from "../../../base/counted.ts";
import {
  type Assessment,
  type EndangeredFile,
  OVERALL_VERDICTS,
  type TroubledServer,
} from "../../../node/upkeep/assessment/assessment.ts";
import type { BackupStatus, DropUploadStatus } from "../../../node/upkeep/assessment/unattended.ts";
import { formatSize } from "../../terminal/progress.ts";

const TITLES = {
  "safe": "SAFE",
  "at-risk": "AT RISK",
  "damaged": "DAMAGED",
  "unknown": "CANNOT TELL",
};
const LABEL_WIDTH = 10;
/** Of each list, so that all of it fits on a screen. `--json` has the rest. */
const SHOWN = { concerns: 3, servers: 4, files: 5, problems: 2, steps: 3 };
const UNITS = [["day", 86_400], ["hour", 3600], ["minute", 60]] as const;

/** Whatever passes can be shown. */
export function isAssessment(value: unknown): value is Assessment {
  try {
    healthLines(value as Assessment);
    return OVERALL_VERDICTS.includes((value as Assessment).verdict);
  } catch {
    return false;
  }
}

export function healthLines(assessment: Assessment): string[] {
  const { verdict, concerns, servers, nearest, problems, answeredAt } = assessment;
  const { backups = [], dropUpload } = assessment;
  const reasons = concerns.map(({ text }) => text);
  const which = assessment.blacklisted > 0 ? "every file that is checked" : "every file";
  if (verdict === "safe") reasons.unshift(`${which} can be read, and is spread as it should be`);
  const steps = [...new Set(concerns.flatMap(({ step }) => step ?? []))];
  const troubles = servers.troubled.map((server) => troubleOf(server, answeredAt));
  return [
    `${TITLES[verdict]}: ${reasons[0]}`,
    ...labelled("Also", shortened(reasons.slice(1), SHOWN.concerns)),
    "",
    ...labelled("Files", filesOf(assessment)),
    ...labelled("Can lose", marginOf(assessment)),
    ...labelled("Nearest", shortened(nearest.map((file) => fileOf(file, assessment)), SHOWN.files)),
    ...labelled("Leases", leasesOf(assessment)),
    ...labelled("Servers", [
      `${servers.answering} of ${servers.known} answer`,
      ...shortened(troubles, SHOWN.servers),
    ]),
    ...labelled("Backups", backups.flatMap((backup) => backupOf(backup, answeredAt))),
    ...labelled("Drop", dropUpload ? dropUploadOf(dropUpload) : []),
    ...labelled("Problems", shortened(problems, SHOWN.problems)),
    ...labelled("Checked", ageOf(assessment)),
    ...labelled(
      "Next",
      steps.length === 0
        ? [verdict === "safe" ? "Nothing." : "Ask at the gateway's web port."]
        : steps.slice(0, SHOWN.steps).map((step, i) => `${i + 1}. ${step}`),
    ),
  ];
}

function filesOf({ files: { healthy, degraded, lost }, checkedAt }: Assessment): string[] {
  const counts = `${healthy} healthy, ${degraded} degraded, ${lost} unreadable`;
  if (checkedAt !== null) return [counts];
  return [healthy + degraded + lost > 0 ? `${counts}, as far as they are known` : "not known"];
}

function marginOf({ canLose, files, checkedAt }: Assessment): string[] {
  if (canLose.servers === null) return [files.lost > 0 ? "nothing more" : "not known"];
  const which = files.lost > 0 ? ", for the files that can still be read" : "";
  const known = checkedAt === null ? ", for the files that are known" : "";
  return [lossOf(canLose.servers, canLose.zones) + (which || known)];
}

function lossOf(servers: number, zones: number | null): string {
  const count = counted(servers, "server");
  return zones === null ? count : `${count}, ${counted(zones, "zone")}`;
}

function fileOf(file: EndangeredFile, { canLose }: Assessment): string {
  const name = file.path ?? `${file.storageIndex}, stored since the last check`;
  if (file.state === "lost") return `${name}  (unreadable)`;
  const loss = lossOf(file.servers, canLose.zones === null ? null : file.zones);
  return `${name}  (${file.state}, can lose ${loss})`;
}

function leasesOf({ leases, answeredAt }: Assessment): string[] {
  const { earliestExpiry, assumedDays, unknown } = leases;
  if (earliestExpiry === null) return ["not known: this gateway has renewed none"];
  const left = earliestExpiry - answeredAt;
  const when = left > 0 ? `ends in ${durationOf(left)}` : `ended ${durationOf(-left)} ago`;
  const rest = unknown > 0 ? `; not known for ${counted(unknown, "file")}` : "";
  const length = durationOf(Math.round(assumedDays * 86_400));
  return [`the first ${when}, if servers keep them for ${length}${rest}`];
}

function troubleOf(server: TroubledServer, now: number): string {
  const { name, zone, trouble, since, availableBytes = 0 } = server;
  const text = {
    "down": since === undefined ? "does not answer" : `is down, for ${durationOf(now - since)}`,
    "removed": "has left the grid, with shares that are missed",
    "lost-shares": "has lost shares",
    "full": "is full or read-only",
    "nearly-full": `is nearly full: ${formatSize(availableBytes)} left`,
  }[trouble];
  return `${name}${zone === null ? "" : ` in ${zone}`} ${text}`;
}

function backupOf(backup: BackupStatus, now: number): string[] {
  const { name, result, attemptedAt, completeAt, files, bytes, dueAt, isOverdue } = backup;
  const ago = (time: number | null) => `${durationOf(now - time!)} ago`;
  const before = completeAt === null ? "never complete" : `last complete ${ago(completeAt)}`;
  const last = result === "never-run"
    ? "has never finished"
    : result === "complete"
    ? `complete ${ago(completeAt)}, ${counted(files!, "file")}, ${formatSize(bytes!)}`
    : `${result} ${ago(attemptedAt)}, ${before}`;
  const next = dueAt === null ? "running now" : `next in ${durationOf(dueAt - now)}`;
  return [`${name}: ${last}${isOverdue ? ", overdue" : ""}; ${next}`, ...detailsOf(backup)];
}

function dropUploadOf(status: DropUploadStatus): string[] {
  const { state, waiting, failing, uploaded, longestWaitSeconds } = status;
  const longest = waiting > 0 ? `, for up to ${durationOf(longestWaitSeconds)}` : "";
  const counts = `${uploaded} uploaded since the start, ${failing} failing, ${waiting} waiting`;
  return [`${state}: ${counts}${longest}`, ...detailsOf(status)];
}

function detailsOf({ problems }: { readonly problems: readonly string[] }): string[] {
  return shortened(problems, SHOWN.problems).map((problem) => `  ${problem}`);
}

function ageOf({ checkedAt, answeredAt, files: { storedSince } }: Assessment): string[] {
  if (checkedAt === null) return ["never, for all files"];
  const since = storedSince > 0 ? `; ${storedSince} stored here since, counted as written` : "";
  return [`all files ${durationOf(answeredAt - checkedAt)} ago${since}`];
}

function labelled(label: string, lines: readonly string[]): string[] {
  return lines.map((line, i) => (i === 0 ? label : "").padEnd(LABEL_WIDTH) + line);
}

function shortened(lines: readonly string[], most: number): readonly string[] {
  return lines.length <= most ? lines : [...lines.slice(0, most - 1), "and more: see --json"];
}

function durationOf(seconds: number): string {
  const [noun, length] = UNITS.find(([, length]) => seconds >= 2 * length) ?? ["second", 1];
  return counted(Math.max(0, Math.floor(seconds / length)), noun);
}
