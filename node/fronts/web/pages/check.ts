// The results of checking one file, and of checking everything under a directory.

import { toBase32 } from "../../../../core/base32.ts";
import type { Server } from "../../../grid/server.ts";
import type { DeepCheckTally } from "../../../upkeep/deep_check.ts";
import {
  type CorruptShare,
  goodShareCount,
  type Health,
  isComplete,
  isHealthy,
  isRecoverable,
  type VersionHealth,
} from "../../../upkeep/health.ts";
import { type Outcome, whyNotRepaired } from "../../../upkeep/repair.ts";
import { counted, formatCount, formatShares, serverLabel } from "./format.ts";
import { type Content, type Html, html, page } from "./layout.ts";
import { badge, card, type Column, heading, notice, table, tiles, type Tone } from "./parts.ts";
import { firstRows } from "./walk.ts";

const ADVICE_ON_LOSS = "Bring back any server that is away.";

const labelOf = ({ id, entry }: Server): Html => serverLabel(id, entry.nickname);

export function checkPage(outcome: Outcome | undefined): Response {
  const title = "Check results";
  if (!outcome) {
    const verdict = notice("good", "Healthy.", "Its cap holds all of it, so it has no shares.");
    return page({ title, body: [heading(title), verdict] });
  }
  const { before, after } = outcome;
  const [{ best, unleased }, [tone, word]] = [after, verdictOf(after)];
  const { margin, zoneMargin = -1 } = after;
  const advice = !outcome.wasAttempted && !outcome.error && adviceOn(after);
  const corrupt = table<CorruptShare>(
    [
      { title: "Server", cell: (share) => labelOf(share.server) },
      { title: "Share", isNumber: true, cell: (share) => share.shareNumber },
      { title: "What is wrong", cell: (share) => share.reason },
    ],
    before.corrupt,
    { stacks: true },
  );
  const body = [
    heading(title, html`Storage index <code>${toBase32(after.storageIndex)}</code>`),
    notice(tone, `${word}.`, [
      !isHealthy(after) && `${findingOf(after)} `,
      repairOf(outcome),
      advice,
    ]),
    unleased.length > 0 && notice("warn", "Leases were not renewed on", unleased.map(labelOf)),
    tiles(
      after.versions.length > 0 &&
        ["Good shares", `${goodShareCount(best)} of ${best.total}`, `${best.needed} needed`],
      ["Servers", best.shares.size, `of ${after.responding.length} that answered`],
      margin >= 0 && ["Can lose", counted(margin, "server"), "whichever they are"],
      zoneMargin >= 0 && ["Or", counted(zoneMargin, "zone"), "whichever they are"],
    ),
    before.corrupt.length > 0 && card("Corrupt shares", corrupt),
    after.versions.map((version) => sharesCard(version, after)),
  ];
  return page({ title, body });
}

const CORRUPT_COLUMN: Column<{ outcome: Outcome }> = {
  title: "Corrupt shares",
  cell: ({ outcome }) => outcome.before.corrupt.map(corruptShare),
};
const REPAIR_COLUMN: Column<{ outcome: Outcome }> = {
  title: "Repair",
  cell: ({ outcome }) => repairOf(outcome),
};

export function deepCheckResults(tally: DeepCheckTally): Content {
  const { troubled, checked } = tally;
  const count = (test: (outcome: Outcome) => boolean): number =>
    troubled.filter(({ outcome }) => test(outcome)).length;
  const unhealthy = count(({ after }) => !isHealthy(after));
  const lost = count(({ after }) => after.verdict === "lost");
  const [rows, rest] = firstRows(troubled);
  const listing = table<typeof troubled[number]>(
    [
      { title: "Path", cell: ({ path }) => html`<bdi>${path.join("/") || "."}</bdi>` },
      { title: "State", cell: ({ outcome }) => badge(...verdictOf(outcome.after)) },
      { title: "Found", cell: ({ outcome }) => findingOf(outcome.before) },
      ...rows.some(({ outcome }) => outcome.before.corrupt.length > 0) ? [CORRUPT_COLUMN] : [],
      ...rows.some(({ outcome }) => repairOf(outcome)) ? [REPAIR_COLUMN] : [],
    ],
    rows,
    { stacks: true, empty: "Nothing that was checked has a fault." },
  );
  return [
    lost > 0 && notice("bad", `${counted(lost, "file")} cannot be read.`, ADVICE_ON_LOSS),
    tiles(
      ["Checked", formatCount(checked), "files and directories"],
      ["Healthy", formatCount(checked - unhealthy)],
      ["Not healthy", formatCount(unhealthy)],
      ["Unrecoverable", formatCount(lost)],
      ["Repaired", formatCount(count((one) => one.wasAttempted && isHealthy(one.after)))],
    ),
    card("Faults", listing, rest),
  ];
}

function corruptShare({ server, shareNumber }: CorruptShare): Html {
  return html`<div>Share ${shareNumber} on ${labelOf(server)}</div>`;
}

function verdictOf(health: Health): [Tone, string] {
  if (isHealthy(health)) return ["good", "Healthy"];
  return health.verdict === "degraded" ? ["warn", "Recoverable"] : ["bad", "Unrecoverable"];
}

function findingOf(health: Health): string {
  const { best, versions, verdict, flaw } = health;
  if (versions.length === 0) return "No good share was found.";
  const shares = `${counted(goodShareCount(best), "good share")} of ${best.total}`;
  const others = versions.length > 1 ? ` Servers hold ${versions.length} versions.` : "";
  const isUnsaid = isComplete(health) || (verdict === "lost" && isRecoverable(best));
  const rest = flaw && isUnsaid ? ` But ${flaw}.` : "";
  return `${shares}; reading takes ${best.needed}.${others}${rest}`;
}

function adviceOn(health: Health): Content {
  if (isHealthy(health)) return undefined;
  return health.verdict === "degraded" ? "To mend it, check again with Repair." : ADVICE_ON_LOSS;
}

function repairOf(outcome: Outcome): Content {
  const reason = whyNotRepaired(outcome);
  if (reason) return `The repair failed: ${reason}`;
  if (!outcome.wasAttempted) return undefined;
  return `Repaired from ${counted(goodShareCount(outcome.before.best), "good share")}.`;
}

function sharesCard({ label, shares }: VersionHealth, { responding }: Health): Html {
  const held = (server: Server): string => formatShares(shares.get(server) ?? []);
  const servers = [...new Set([...shares.keys(), ...responding])];
  const listing = table<Server>(
    [{ title: "Server", cell: labelOf }, { title: "Share numbers", cell: held }],
    servers,
    { empty: "No server answered." },
  );
  return card(label ? `Shares of version ${label}` : "Shares", listing);
}
