import { join } from "node:path";
import { unlessMissing } from "../../base/errors.ts";
import { ifAbandoned } from "./process.ts";

/** A temporary folder, removed on disposal or when this process ends. */
export class Scratch implements AsyncDisposable {
  readonly folder: string = Deno.realPathSync(Deno.makeTempDirSync({ prefix: "tahoe-" }));
  // The pause lets the processes that write here be killed first.
  readonly #dismiss = ifAbandoned('sleep 1; rm -rf "$1"', this.folder);

  path(...parts: string[]): string {
    return join(this.folder, ...parts);
  }

  /** Lets the folder outlive this process. */
  release(): Promise<void> {
    return this.#dismiss();
  }

  async [Symbol.asyncDispose](): Promise<void> {
    await Deno.remove(this.folder, { recursive: true }).catch(unlessMissing);
    await this.#dismiss();
  }
}
