import type { Location } from "../../../core/addresses.ts";
import type { Certificate } from "../../../core/certificate.ts";
import type { Dial } from "../dial.ts";
import { startNativeTls } from "./native_tls.ts";
import { type Pin, startPinnedTls } from "./pinned_tls.ts";
import type { SecureStream } from "../stream.ts";

/** Connects to one pinned server again and again, by the fastest way that is safe for it. */
export class PinnedDialler {
  #certificate?: Certificate;
  #nativeHasFailed = false;

  constructor(readonly location: Location, readonly pin: Pin, readonly connect: Dial) {}

  async dial(signal: AbortSignal): Promise<SecureStream> {
    if (!this.#certificate) {
      const stream = await this.#dialPinned(signal);
      if (!this.#canGoNative()) return stream;
      stream.close();
    }
    if (this.#canGoNative()) {
      const socket = await this.connect(this.location, signal) as Deno.TcpConn;
      try {
        return await startNativeTls(socket, this.#certificate!, signal);
      } catch {
        // An expired certificate fails here too, and is allowed. The other way tells the real cause.
        signal.throwIfAborted();
      }
      const stream = await this.#dialPinned(signal);
      this.#nativeHasFailed = true;
      return stream;
    }
    return await this.#dialPinned(signal);
  }

  #canGoNative(): boolean {
    return this.#certificate?.version === 3 && !this.#nativeHasFailed;
  }

  async #dialPinned(signal: AbortSignal): Promise<SecureStream> {
    return await startPinnedTls(await this.connect(this.location, signal), {
      pin: this.pin,
      signal,
      onProved: (certificate) => this.#certificate = certificate,
    });
  }
}
