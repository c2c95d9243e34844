// Runs a list of command lines through either implementation's CLI.

import { tahoe } from "../support/executable.ts";
import type { Implementation } from "../support/grid.ts";
import { python } from "../support/python.ts";

export interface Line {
  /** `{name}` in an argument stands for a value that was given or saved. */
  readonly args: readonly string[];
  readonly stdin?: string;
  /** Keeps stdout under this name. */
  readonly save?: string;
}

export interface Session {
  readonly directory: string;
  readonly values: Record<string, string>;
}

export interface Result {
  readonly code: number;
  readonly text: string;
  readonly stderr: string;
}

// One process for all lines: Python takes over a second to start.
const PYTHON_DRIVER = String.raw`
    import io, re, traceback
    from allmydata.scripts import cli, runner

    values, result = data["values"], []
    for line in data["script"]:
        args = [re.sub(r"\{(\w+)\}", lambda m: values[m[1]], arg) for arg in line["args"]]
        out, err = (io.TextIOWrapper(io.BytesIO(), "utf-8", write_through=True) for _ in "12")
        try:
            options = runner.parse_options(["-d", data["directory"], *args])
            command = options.subOptions
            command.stdout, command.stderr = out, err
            command.stdin = io.TextIOWrapper(io.BytesIO(line.get("stdin", "").encode()))
            code = (cli.dispatch[options.subCommand](command) or 0) % 256
        except Exception:
            traceback.print_exc(file=err)
            code = 1
        text, stderr = (stream.buffer.getvalue().decode() for stream in (out, err))
        values[line.get("save", "")] = text.strip()
        result.append({"code": code, "text": text, "stderr": stderr})
`;

export async function runScript(
  by: Implementation,
  script: readonly Line[],
  { directory, values: given }: Session,
): Promise<Result[]> {
  if (by === "python") return await python(PYTHON_DRIVER, { script, directory, values: given });
  const values = { ...given };
  const results = [];
  for (const { args, stdin, save = "" } of script) {
    const filled = args.map((arg) => arg.replace(/\{(\w+)\}/g, (_, name) => values[name]));
    const { code, text, stderr } = await tahoe(["-d", directory, ...filled], { stdin });
    values[save] = text.trim();
    results.push({ code, text, stderr });
  }
  return results;
}
