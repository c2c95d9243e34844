// The progress of a backup, a restore or the like, and messages that share the terminal with it.

import type { OnProgress, Progress } from "../../node/backup/progress.ts";
import { formatDuration, progressLine, showProgress } from "./progress.ts";

export class RunProgress implements Disposable {
  readonly #quiet: boolean;
  #bar: ReturnType<typeof showProgress>;
  #latest?: Progress;
  #stageStart = 0;

  constructor(quiet: boolean) {
    this.#quiet = quiet;
    this.#bar = this.#start();
  }

  readonly update: OnProgress = (progress) => {
    if (progress.stage !== this.#latest?.stage) this.#stageStart = performance.now();
    this.#latest = progress;
  };

  /** Runs `print` with the bar out of the way. */
  aside(print: () => void): void {
    this.#bar[Symbol.dispose]();
    print();
    this.#bar = this.#start();
  }

  warn(line: string): void {
    this.aside(() => console.error(line));
  }

  [Symbol.dispose](): void {
    this.#bar[Symbol.dispose]();
  }

  #start(): ReturnType<typeof showProgress> {
    const bar = showProgress({ quiet: this.#quiet });
    bar.describeBy(() => {
      const seconds = (performance.now() - this.#stageStart) / 1000;
      return this.#latest ? runLine(this.#latest, seconds) : "waiting for the gateway";
    });
    return bar;
  }
}

/** With the rate and the time left: by bytes where those have a total, and otherwise by files. */
export function runLine(progress: Progress, seconds: number): string {
  const { stage, files, totalFiles, bytes, totalBytes } = progress;
  const count = totalFiles === undefined ? `${files}` : `${files}/${totalFiles}`;
  if (totalBytes || bytes > 0) return `${count} files  ${progressLine(bytes, totalBytes, seconds)}`;
  const rate = seconds > 0 ? files / seconds : 0;
  const left = rate > 0 && totalFiles
    ? `  ${formatDuration((totalFiles - files) / rate)} left`
    : "";
  return `${stage}  ${count}  ${Math.round(rate)}/s${left}`;
}
