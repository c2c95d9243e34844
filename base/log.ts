export type LogLevel = "debug" | "info" | "warning" | "error";

/** Takes one line for one event. A message names no cap, swissnum or key. */
export type Log = (level: LogLevel, message: string) => void;

export const NO_LOG: Log = () => {};
