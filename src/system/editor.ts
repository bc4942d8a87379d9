import { spawn } from 'node:child_process';
import { once } from 'node:events';
import type { Readable } from 'node:stream';
import { sleep } from '../base/async';
import { Failure } from '../base/errors';
import type { Variables } from './paths';
import { isWindows } from './platform';
import { findProgram, inSystem32 } from './programs';
import { SH, shellCommand } from './shell';

const NOT_FOUND = 127;
const USUAL_EDITOR = isWindows ? `"${inSystem32('notepad.exe')}"` : 'vi';

const notFound = (editor: string): Failure => new Failure(`run ${editor}: not found; set EDITOR`);

/**
 * Runs the editor through cmd. The path is passed in an environment variable, so that a `%` in the file's
 * name is not expanded: cmd does not expand a variable's content a second time.
 */
async function runOnWindows(editor: string, path: string): Promise<boolean> {
  const env = { ...process.env, SSHDECK_FILE: path };
  const [status] = await once(
    spawn(...shellCommand(`${editor} "%SSHDECK_FILE%"`, { env, stdio: 'inherit' })),
    'exit',
  );
  // cmd's exit status is the same for a missing program as for one that failed, so look for it on the PATH.
  const [name = ''] = editor.match(/^[\w.-]+(?!\S)/) ?? [];
  const isThere = ['', '.cmd', '.bat'].some((ending) => findProgram(name + ending, env));
  if (status !== 0 && name && !isThere) throw notFound(editor);
  return false;
}

/**
 * Runs the user's editor until it exits. Resolves to true if it left a background process behind, as GUI
 * editors do. That is detected by an extra pipe, which such a process inherits and keeps open.
 */
export async function runEditor(path: string, variables: Variables): Promise<boolean> {
  const editor = variables.VISUAL || variables.EDITOR || USUAL_EDITOR;
  if (isWindows) return runOnWindows(editor, path);
  // $EDITOR may include flags, so a shell parses it. The path is passed as an argument, and is never parsed
  // as code.
  const child = spawn(SH, ['-c', `${editor} "$1"`, 'sh', path], { stdio: [0, 1, 2, 'pipe'] });
  (child.stdio[3] as Readable | null)?.resume();
  const closed = once(child, 'close').then(
    () => false,
    () => false,
  );
  const [status] = await once(child, 'exit');
  if (status === NOT_FOUND) throw notFound(editor);
  return Promise.race([closed, sleep(100).then(() => true)]).finally(() => child.stdio[3]?.destroy());
}
