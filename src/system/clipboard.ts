// Copies to the clipboard with the system's own program, for terminals that ignore OSC 52, such as Apple's
// and GNOME's.
import { isAscii } from 'node:buffer';
import { spawn } from 'node:child_process';
import { ignore } from '../base/errors';
import type { Variables } from './paths';
import { isMac, isWindows } from './platform';
import { findProgram } from './programs';

function candidates({ WAYLAND_DISPLAY, DISPLAY }: Variables): string[][] {
  if (isMac) return [['pbcopy']];
  if (isWindows) return [['clip']];
  const forX = [
    ['xclip', '-selection', 'clipboard'],
    ['xsel', '--clipboard', '--input'],
  ];
  return [...(WAYLAND_DISPLAY ? [['wl-copy']] : []), ...(DISPLAY ? forX : [])];
}

/**
 * Best effort. Does nothing inside an SSH login, where the user wants the clipboard of the machine they came
 * from.
 */
export function copyWithProgram(text: Buffer, variables: Variables): void {
  if (variables.SSH_CONNECTION) return;
  for (const [name = '', ...args] of candidates(variables)) {
    const program = findProgram(name, variables);
    if (!program) continue;
    // pbcopy decodes its input by the locale, and clip by the console's code page unless the input is UTF-16.
    const env = isMac ? { ...variables, LC_ALL: 'en_US.UTF-8' } : variables;
    const bytes = isWindows && !isAscii(text) ? Buffer.from(text.toString(), 'utf16le') : text;
    // xclip keeps running to serve the selection, so it is detached in order to outlive the terminal.
    const child = spawn(program, args, {
      env,
      stdio: ['pipe', 'ignore', 'ignore'],
      detached: !isWindows,
      windowsHide: true,
    });
    child.on('error', ignore).unref();
    child.stdin.on('error', ignore).end(bytes);
    return;
  }
}
