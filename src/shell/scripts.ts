import { runScript, type ScriptCall } from '../files/helper/script';
import type { Connection, WhenFull } from '../ssh/connection';

/** The lines that a script printed on the server. Undefined if it did not run, failed, or took too long. */
export async function linesFrom(
  connection: Connection,
  call: ScriptCall,
  whenFull?: WhenFull,
): Promise<string[] | undefined> {
  return (await runScript((command) => connection.execHelper(command, whenFull), call))?.lines;
}
