import { type ScriptCall, tryScript } from '../files/helper/script';
import type { Connection } from '../ssh/connection';
import type { OwnCommand } from '../ssh/own-commands';

/** The lines that a script printed on the server. Undefined if it did not run, failed, or took too long. */
export async function linesFrom(
  connection: Connection,
  command: OwnCommand,
  call: ScriptCall,
): Promise<string[] | undefined> {
  const output = await tryScript(
    (line, signal) => connection.commands.start({ ...command, line, signal }),
    call,
  );
  return output?.lines;
}

/** The shell works without its folder being known, so finding it is not worth a second login. */
export const FIND_FOLDER: OwnCommand = {
  action: "find the shell's folder",
  isOptional: true,
  whenFull: 'fail',
};
