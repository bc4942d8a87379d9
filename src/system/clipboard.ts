// Some terminals, Apple's and GNOME's among them, ignore OSC 52. The system's own program reaches the clipboard anyway.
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

/** It does nothing in a login from another machine, whose clipboard is the one that is meant. */
export function copyWithProgram(text: Buffer, variables: Variables): void {
  if (variables.SSH_CONNECTION) return;
  for (const [name = '', ...args] of candidates(variables)) {
    const program = findProgram(name, variables);
    if (!program) continue;
    // pbcopy reads text by the locale, and clip by the console's code page unless it is UTF-16.
    const env = isMac ? { ...variables, LC_ALL: 'en_US.UTF-8' } : variables;
    const bytes = isWindows && !isAscii(text) ? Buffer.from(text.toString(), 'utf16le') : text;
    // xclip stays, to serve the text, and must outlast the terminal.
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
