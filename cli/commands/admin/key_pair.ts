import { formatNodeKey, formatPublicKey, type NodeKey } from "../../../core/node_key.ts";
import { print } from "../../terminal/print.ts";

export function printKeyPair(key: NodeKey): Promise<void> {
  return print([`private: ${formatNodeKey(key)}`, `public: ${formatPublicKey(key.publicKey)}`]);
}
