import { peerProgram } from "../../tools/grid/peer.ts";
import { type Outcome, run, runOk, type RunOptions } from "../../tools/grid/process.ts";

export { peerProgram };

export async function pythonTahoe(args: readonly string[], options?: RunOptions): Promise<Outcome> {
  return await run([await peerProgram("tahoe"), ...args], options);
}

const RUNNER = `
import contextlib, json, sys, textwrap
request = json.load(sys.stdin)
scope = {"__name__": "snippet", "data": request["data"]}
with contextlib.redirect_stdout(sys.stderr):
    exec(compile(textwrap.dedent(request["snippet"]), "snippet", "exec"), scope)
json.dump(scope["result"], sys.stdout)
`;

/**
 * Runs Python code where `allmydata` can be imported. The code finds its input in `data` and leaves
 * its answer in `result`; both travel as JSON. It may be indented as a whole.
 */
export async function python<Result>(snippet: string, data: unknown = null): Promise<Result> {
  const { text } = await runOk([await peerProgram("python"), "-c", RUNNER], {
    stdin: JSON.stringify({ snippet, data }),
  });
  return JSON.parse(text);
}
