// What scheduled backups and drop-upload have to say against "safe".

import { counted } from "../../../base/counted.ts";
import type { Concern } from "./assessment.ts";
import type { BackupStatus, DropUploadStatus, Unattended } from "./unattended.ts";

/** No transfer is expected to keep a file waiting for longer. */
const LONGEST_WAIT_SECONDS = 3600;

export function aboutUnattended({ backups = [], dropUpload }: Unattended): (Concern | false)[] {
  return [...backups.map(aboutBackup), !!dropUpload && aboutDropUpload(dropUpload)];
}

function aboutBackup(backup: BackupStatus): Concern | false {
  const { name, result, isOverdue, isRunning, retentionFailed } = backup;
  const [subject, verdict] = [`the backup "${name}"`, "at-risk"] as const;
  const step = `Mend what is listed for ${subject}. It is tried again, and at once on a restart.`;
  if (result === "failed") return { verdict, text: `${subject} failed`, step };
  if (result === "incomplete") return { verdict, text: `${subject} is incomplete`, step };
  const wait = isRunning ? `Wait for ${subject} to finish.` : "Look in the gateway's log.";
  if (isOverdue) return { verdict, text: `${subject} is overdue`, step: wait };
  if (result === "never-run") {
    return { verdict: "unknown", text: `${subject} has never finished`, step: wait };
  }
  return retentionFailed && {
    verdict: "safe",
    text: `old snapshots of ${subject} could not be forgotten`,
    step: `Mend what is listed for ${subject}.`,
  };
}

function aboutDropUpload(
  { state, failing, longestWaitSeconds }: DropUploadStatus,
): Concern | false {
  const [verdict, step] = [
    "at-risk",
    "Mend what is listed for drop-upload; it tries again.",
  ] as const;
  if (state === "blocked") return { verdict, text: "drop-upload cannot work", step };
  if (failing > 0) {
    return { verdict, text: `drop-upload has failed to store ${counted(failing, "file")}`, step };
  }
  if (longestWaitSeconds > LONGEST_WAIT_SECONDS) {
    const text = "a file has waited for drop-upload for over an hour";
    return { verdict, text, step: "Let drop-upload catch up, or move a file that is never quiet." };
  }
  return state === "starting" &&
    { verdict: "unknown", text: "drop-upload has yet to look through its folder", step: "Wait." };
}
