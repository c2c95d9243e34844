// What stands between a grid and "safe", and what to do about each thing.

import { counted } from "../../../base/counted.ts";
import {
  type Assessment,
  type Concern,
  OVERALL_VERDICTS,
  type TroubledServer,
} from "./assessment.ts";
import { aboutUnattended } from "./unattended_concerns.ts";

/** Of a lease of 31 days or more. Rounds that are on time leave half of any lease at the least. */
const LEAST_LEASE_SECONDS = 7 * 86_400;
const MAX_NAMED = 3;
const REFRESH = "`tahoe health --refresh`";

/** What the assessment's figures do not show. */
export interface Circumstances {
  readonly check: "none" | "old" | "recent";
  readonly upkeep: "off" | "overdue" | "failed" | "running" | "resting";
  /** A storage server that runs no upkeep and has no roots. */
  readonly isOnlyServer: boolean;
  readonly unusableRoots: number;
  readonly uncheckedRoots: number;
  readonly unread: number;
  readonly unleased: number;
  readonly thinWrites: number;
  /** Some servers have not been asked after their shares since they connected. */
  readonly isUnconfirmed: boolean;
  /** A server that missed the last check answers now. */
  readonly hasReturned: boolean;
  /** Why uploads fail, if they do. */
  readonly uploadShortfall?: string;
  readonly zoneGap?: Concern;
}

type Figures = Omit<Assessment, "verdict" | "concerns">;
type Candidates = readonly (Concern | false)[];

/** The most urgent first. */
export function concernsOf(figures: Figures, circumstances: Circumstances): Concern[] {
  if (circumstances.isOnlyServer && !figures.backups && !figures.dropUpload) {
    const text = "this node is a storage server, and knows no directories";
    return [{ verdict: "unknown", text, step: "Run `tahoe health` on a gateway." }];
  }
  const rankOf = ({ verdict }: Concern): number => OVERALL_VERDICTS.indexOf(verdict);
  return [aboutFiles, aboutUnattended, aboutKnowledge, aboutUpkeep, aboutServers]
    .flatMap((about) => about(figures, circumstances))
    .filter((concern) => concern !== false).sort((a, b) => rankOf(a) - rankOf(b));
}

function aboutFiles(figures: Figures, circumstances: Circumstances): Candidates {
  const { upkeep, thinWrites, hasReturned } = circumstances;
  const { files: { lost, degraded }, canLose } = figures;
  const away = namesOf(figures, "down", "removed");
  const recheck = hasReturned && `Servers have come back since the last check: run ${REFRESH}.`;
  const [worstLost, worstDegraded] = (["lost", "degraded"] as const).map((state) =>
    figures.nearest.find((file) => file.state === state && file.path)?.path
  );
  const byItself = {
    running: "; upkeep's round is at it",
    resting: "; so will upkeep's next round",
  };
  const also = (worstDegraded && byItself[upkeep as keyof typeof byItself]) ?? "";
  const repair = repairOf(worstDegraded);
  return [
    lost > 0 && {
      verdict: "damaged",
      text: `${counted(lost, "file")} cannot be read`,
      step: recheck ||
        (away
          ? `Bring back ${away}, and run ${REFRESH}.`
          : `Put back shares that servers have lost, or try ${
            repairOf(worstLost)
          }. Store again what stays lost.`),
    },
    canLose.servers === 0 && {
      verdict: "at-risk",
      text: `the loss of ${away ? "one more" : "one"} server could lose a file`,
      ...degraded === 0 && {
        step: "Add servers, set shares.total above shares.needed, and run `tahoe reencode ALIAS:`.",
      },
    },
    degraded > 0 && {
      verdict: "at-risk",
      text: `${counted(degraded, "file")} ${degraded === 1 ? "is" : "are"} degraded`,
      step: recheck ||
        (!away
          ? `Repair with ${repair}${also}.`
          : lost > 0
          ? `If servers stay away, rebuild their shares elsewhere with ${repair}.`
          : `Bring back ${away}, or rebuild the shares elsewhere with ${repair}.`),
    },
    thinWrites > 0 && {
      verdict: "at-risk",
      text: `${counted(thinWrites, "write")} reached too few servers`,
      step:
        "Thin writes spread once servers are back, have room or are added, or those that are gone are removed.",
    },
  ];
}

function aboutUpkeep(
  { leases, answeredAt, nearest }: Figures,
  circumstances: Circumstances,
): Candidates {
  const { upkeep, check, unleased } = circumstances;
  const verdict = check === "recent" && nearest.length > 0 ? "at-risk" : "unknown";
  const left = (leases.earliestExpiry ?? Infinity) - answeredAt;
  return [
    left < LEAST_LEASE_SECONDS * Math.min(1, leases.assumedDays / 31) && {
      verdict: "at-risk",
      text: left > 0 ? "leases run out within a week" : "leases have run out",
      step: `Renew them with ${REFRESH}.`,
    },
    unleased > 0 && {
      verdict: "at-risk",
      text: "a server has refused to renew leases",
      step: `Look at its disk and its log, then run ${REFRESH}.`,
    },
    upkeep === "off" && {
      verdict,
      text: "upkeep is off, so this gateway renews no lease and repairs nothing",
      step: "Set enabled = true under [upkeep] and restart, or ask the gateway that runs upkeep.",
    },
    (upkeep === "overdue" || upkeep === "failed") && {
      verdict,
      text: upkeep === "overdue" ? "upkeep's round is overdue" : "upkeep's last round failed",
      step: "Look for the cause at /upkeep and in the gateway's log.",
    },
  ];
}

function aboutKnowledge(figures: Figures, circumstances: Circumstances): Candidates {
  const { leases, nearest, blacklisted } = figures;
  const { check, upkeep, unusableRoots, uncheckedRoots, unread, isUnconfirmed } = circumstances;
  const step = `Run ${REFRESH}.`;
  const verdict = "unknown";
  return [
    unusableRoots > 0 && {
      verdict,
      text: "there is no root to check, or one cannot be used",
      step: "Mend what is listed as a problem; `tahoe create-alias NAME` makes a first root.",
    },
    check === "none" && { verdict, text: "no check of all files has finished yet", step },
    // A declared directory may have been created since, through another gateway.
    check === "recent" && nearest.length + unusableRoots + uncheckedRoots === 0 &&
    { verdict, text: "the last check found no file, and no directory in use", step },
    check === "old" && { verdict, text: "the last check of all files is too old", step },
    check !== "none" && uncheckedRoots > 0 &&
    { verdict, text: `${counted(uncheckedRoots, "root")} came after the last check`, step },
    unread > 0 && {
      verdict,
      text: "some directories or files could not be checked",
      step: `Mend what is listed as a problem, then run ${REFRESH}.`,
    },
    upkeep !== "off" && leases.unknown > 0 &&
    { verdict, text: `the leases of ${counted(leases.unknown, "file")} are of unknown age`, step },
    blacklisted > 0 && {
      verdict: "safe",
      text: `access.blacklist keeps ${counted(blacklisted, "file")} from being checked or renewed`,
    },
    check !== "none" && isUnconfirmed &&
    { verdict, text: "some servers have yet to show that they still have their shares", step },
  ];
}

/** Most leave the verdict to the files, which are degraded if they fall short of what is asked. */
function aboutServers(figures: Figures, { uploadShortfall, zoneGap }: Circumstances): Candidates {
  const { lost, degraded } = figures.files;
  const [down, full] = [namesOf(figures, "down"), namesOf(figures, "full", "nearly-full")];
  const verdict = "safe";
  return [
    !!uploadShortfall && {
      verdict,
      text: `uploads fail: ${uploadShortfall}`,
      ...!down && !full && { step: "Add servers." },
    },
    figures.canLose.zones === 0 && !!figures.canLose.servers && {
      verdict,
      text: `the loss of ${down ? "one more" : "one"} zone could lose a file`,
      ...lost + degraded === 0 &&
        { step: "To survive that, set shares.survive_zones = 1 under [client], and restart." },
    },
    !!down && lost + degraded === 0 &&
    {
      verdict,
      text: "not every server answers",
      step: `Bring back ${down}, or remove what is gone for good.`,
    },
    !!full && {
      verdict,
      text: "some servers have little or no room",
      step: `Make room on ${full}, or add a server.`,
    },
    zoneGap ?? false,
  ];
}

function namesOf({ servers }: Figures, ...troubles: TroubledServer["trouble"][]): string {
  return listOf(
    servers.troubled.filter(({ trouble }) => troubles.includes(trouble)).map(({ name }) => name),
  );
}

export function listOf(names: readonly string[]): string {
  const rest = names.length - MAX_NAMED;
  return names.slice(0, MAX_NAMED).join(", ") + (rest > 0 ? ` and ${rest} more` : "");
}

/** Only a name that a shell takes as it is goes into a command. */
function repairOf(path?: string | null): string {
  if (!path) {
    return "`tahoe check --repair --add-lease CAP` on the file's cap, " +
      `or run ${REFRESH} to find its path if it is under a root`;
  }
  const root = path.split(":")[0];
  if (/^\w[\w.-]*$/.test(root)) return `\`tahoe deep-check --repair --add-lease ${root}:\``;
  const source = root.startsWith("sftp/") ? " from the SFTP accounts file" : "";
  if (root.startsWith("directory/")) {
    return `\`tahoe deep-check --repair --add-lease\` on an alias for ${root}, which has none yet`;
  }
  return `\`tahoe deep-check --repair --add-lease CAP\`, with the cap of ${root}${source}`;
}
