// What each of `EncoderThreads` runs. Buffers are moved here and back, never copied.

import { encodeSegment, type Segment } from "../../core/chk/segment.ts";

const port = self as unknown as MessagePort;

port.onmessage = ({ data }: MessageEvent<Segment>) => {
  port.postMessage(
    encodeSegment(data),
    [data.ciphertext.buffer, data.parity.buffer] as ArrayBuffer[],
  );
};
port.postMessage(undefined);
