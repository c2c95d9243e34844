// A progress bar on stderr, for people only: programs and logs never see it.

import { utf8 } from "../../base/bytes.ts";

/** Also the time before the first drawing, so a quick transfer shows no bar. */
const REDRAW_MS = 200;
const BAR_WIDTH = 24;
const UNITS = ["B", "KiB", "MiB", "GiB", "TiB"];
const ERASE_LINE = "\r\x1b[K";

export interface Progress extends Disposable {
  update(done: number, total?: number): void;
  /** Replaces the bar, for a stage whose progress cannot be seen from here. */
  waitFor(stage: string): void;
  /** Replaces it with a line that is asked for at each drawing. */
  describeBy(line: () => string): void;
}

/** Draws until disposal, and then erases itself. */
export function showProgress({ quiet = false } = {}): Progress {
  if (quiet || !Deno.stderr.isTerminal() || Deno.env.get("TERM") === "dumb") {
    return { update() {}, waitFor() {}, describeBy() {}, [Symbol.dispose]() {} };
  }
  const started = performance.now();
  let describe = (_seconds: number): string => "waiting for the gateway";
  let drawn = false;
  const timer = setInterval(() => {
    drawn = true;
    draw(describe((performance.now() - started) / 1000));
  }, REDRAW_MS);
  return {
    update: (done, total) => describe = (seconds) => progressLine(done, total, seconds),
    waitFor: (stage) => describe = (seconds) => `${stage}  ${formatDuration(seconds)}`,
    describeBy: (line) => describe = line,
    [Symbol.dispose]() {
      clearInterval(timer);
      if (drawn) draw("");
    },
  };
}

export function progressLine(done: number, total: number | undefined, seconds: number): string {
  const rate = seconds > 0 ? done / seconds : 0;
  const speed = `${formatSize(rate)}/s`;
  if (!total) return `${formatSize(done)}  ${speed}`;
  const fraction = Math.min(done / total, 1);
  const bar = "#".repeat(Math.floor(fraction * BAR_WIDTH)).padEnd(BAR_WIDTH, "-");
  const percent = `${Math.floor(fraction * 100)}%`.padStart(4);
  const left = rate > 0 && done < total ? `  ${formatDuration((total - done) / rate)} left` : "";
  return `[${bar}] ${percent} of ${formatSize(total)}  ${speed}${left}`;
}

export function formatSize(bytes: number): string {
  const power = Math.min(Math.floor(Math.log2(Math.max(bytes, 1)) / 10), UNITS.length - 1);
  return `${(bytes / 1024 ** power).toFixed(power === 0 ? 0 : 1)} ${UNITS[power]}`;
}

export function formatDuration(seconds: number): string {
  const whole = Math.round(seconds);
  const pad = (count: number): string => String(count % 60).padStart(2, "0");
  const minutes = Math.floor(whole / 60);
  return `${minutes < 60 ? minutes : `${Math.floor(minutes / 60)}:${pad(minutes)}`}:${pad(whole)}`;
}

function draw(line: string): void {
  try {
    // A line that wrapped could not be erased. Some terminals give their width as 0.
    const width = Deno.consoleSize().columns || 80;
    Deno.stderr.writeSync(utf8(ERASE_LINE + line.slice(0, width - 1)));
  } catch {
    // A terminal that has gone must not end the transfer.
  }
}
