import { type ChildProcessWithoutNullStreams, spawn } from 'node:child_process';
import { mkdirSync, writeFileSync } from 'node:fs';
import { delimiter, join } from 'node:path';
import type { IPty } from '@lydell/node-pty';
import type { PseudoTtyInfo, ServerChannel, Session } from 'ssh2';
import { ignore } from '../../base/errors';
import { standardPath } from '../../system/programs';
import { plainShell, shellCommand } from '../../system/shell';
import { finish } from '../sftp-service';

export interface DemoFolders {
  /** The folder that SFTP shows as the root. */
  root: string;
  /** Where the shell keeps its own files. */
  home: string;
}

function variablesFor({ root, home }: DemoFolders): Record<string, string> {
  return {
    HOME: home,
    PATH: process.env.PATH ?? standardPath(),
    LANG: process.env.LANG ?? 'C.UTF-8',
    DEMO_ROOT: root,
    PS1: 'demo:${PWD#"$DEMO_ROOT"}/$ ',
    // The folder is reported (OSC 7) as SFTP sees it.
    PROMPT_COMMAND: 'printf "\\033]7;file://demo%s/\\007" "${PWD#"$DEMO_ROOT"}"',
    BASH_SILENCE_DEPRECATION_WARNING: '1',
    ...plainShell().variables,
  };
}

async function startTerminal(
  channel: ServerChannel,
  size: PseudoTtyInfo,
  folders: DemoFolders,
): Promise<IPty | undefined> {
  const pty = await import('@lydell/node-pty').catch(ignore);
  if (!pty) {
    channel.write('The demo shell needs the optional package @lydell/node-pty, which is not installed.\r\n');
    finish(channel, 1);
    return undefined;
  }
  const [program, ...args] = plainShell().command;
  const options = {
    name: 'xterm-256color',
    cols: size.cols,
    rows: size.rows,
    cwd: folders.root,
    env: variablesFor(folders),
    encoding: null,
  };
  const terminal = pty.spawn(program as string, args, options);
  channel.write('This demo shell runs on your own machine, as you, in a temporary folder.\r\n');
  terminal.onData((data) => {
    const hasRoom = channel.write(data);
    if (!hasRoom) terminal.pause();
  });
  terminal.onExit(({ exitCode }) => finish(channel, exitCode));
  channel.on('drain', () => terminal.resume()).on('close', () => terminal.kill());
  // With no encoding set, node-pty takes bytes, though its types say otherwise.
  channel.on('data', (data: Buffer) => terminal.write(data as unknown as string));
  return terminal;
}

/**
 * Writes stub programs, so that the demo's host has one open port, no root and no tmux. tmux's shells would
 * outlive the demo.
 */
export function writePrograms(home: string): void {
  const programs = {
    ss: `echo 'LISTEN 0 511 127.0.0.1:80 0.0.0.0:* users:(("httpd",pid=1,fd=3))'`,
    sudo: 'echo "the demo has no root" >&2; exit 1',
    'sftp-server': 'exit 1',
    tmux: 'echo "the demo has no tmux" >&2; exit 127',
  };
  mkdirSync(join(home, 'bin'));
  for (const [name, script] of Object.entries(programs))
    writeFileSync(join(home, 'bin', name), `#!/bin/sh\n${script}\n`, { mode: 0o700 });
}

export function offerCommands(session: Session, folders: DemoFolders): void {
  let hasTerminal = false;
  session.on('pty', () => {
    hasTerminal = true;
  });
  session.on('exec', (accept, refuse, { command }) => {
    // Refuse a command with a pty. sshdeck sends one to start a shell in a folder, but it names the folder by
    // its SFTP path, which does not exist for the demo's shell.
    if (hasTerminal) {
      refuse();
      return;
    }
    const channel = accept().on('error', ignore);
    const env = variablesFor(folders);
    const PATH = [join(folders.home, 'bin'), env.PATH].join(delimiter);
    const surroundings = { folder: folders.root, env: { ...env, PATH, TMUX_TMPDIR: folders.home } };
    const child = spawn(...shellCommand(command || 'exit', surroundings)) as ChildProcessWithoutNullStreams;
    channel.pipe(child.stdin.on('error', ignore));
    child.stdout.pipe(channel, { end: false });
    child.stderr.pipe(channel.stderr, { end: false });
    child.on('error', ignore).on('close', (status) => finish(channel, status ?? 1));
    channel.on('close', () => child.kill());
  });
}

export function offerShell(session: Session, folders: DemoFolders): void {
  let size = { cols: 80, rows: 24 } as PseudoTtyInfo;
  let terminal: IPty | undefined;
  session.on('pty', (accept, _refuse, wanted) => {
    size = wanted;
    accept?.();
  });
  session.on('window-change', (_accept, _refuse, { cols, rows }) => {
    Object.assign(size, { cols, rows });
    terminal?.resize(cols, rows);
  });
  session.on('shell', async (accept) => {
    const channel = accept().on('error', ignore);
    terminal = await startTerminal(channel, size, folders).catch(() => {
      finish(channel, 1);
      return undefined;
    });
  });
}
