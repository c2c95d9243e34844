export { exactPath } from "./local_path.ts";
