import { execFile, execFileSync, spawn, spawnSync } from 'node:child_process';
import { randomInt } from 'node:crypto';
import { once } from 'node:events';
import * as fs from 'node:fs';
import { connect, createServer } from 'node:net';
import { dirname, join } from 'node:path';
import { setTimeout as delay } from 'node:timers/promises';
import { promisify } from 'node:util';
import { findTool, toolEnvironment } from '../../scripts/system-tools.js';
import { need, skipIfQuick } from './tools';

export const SSHDECK = join(process.cwd(), 'bin/sshdeck.js');

/** Generous, for slow machines. While working on a test, set TEST_TIMEOUT to see its failure sooner. */
export const TIMEOUT_MILLISECONDS = Number(process.env.TEST_TIMEOUT ?? 40_000);

/** Waits for a condition, and resolves to its value. */
export async function until(
  condition,
  what = () => String(condition),
  milliseconds = TIMEOUT_MILLISECONDS,
  pause = () => 15,
) {
  for (const deadline = Date.now() + milliseconds; Date.now() < deadline; await delay(pause())) {
    const value = await condition();
    if (value) return value;
  }
  throw new Error(`Gave up waiting for ${what()}`);
}

// Ports come from below the range that the kernel gives to outgoing connections. Each has a twin, which its
// worker listens on until it ends, so that nothing else can take one between choosing it and listening on it.
const [FIRST_PORT, PORTS] = [12_000, 10_000];
let portsUsed = process.pid * 997;

const listens = (server, ...at) =>
  once(server.listen(...at), 'listening').then(
    () => true,
    () => false,
  );

export async function freePort() {
  for (;;) {
    const port = FIRST_PORT + (portsUsed++ % PORTS);
    const [twin, server] = [createServer().unref(), createServer()];
    const isFree = (await listens(twin, port + PORTS, '127.0.0.1')) && (await listens(server, port));
    if (isFree) return once(server.close(), 'close').then(() => port);
  }
}

export function isListening(port, host = '127.0.0.1') {
  return new Promise((resolve) => {
    const socket = connect(port, host).on('error', () => resolve(false));
    socket.on('connect', () => resolve(Boolean(socket.destroy())));
  });
}

export function isAlive(pid) {
  try {
    return !/^\d+ \(.*\) Z/.test(fs.readFileSync(`/proc/${pid}/stat`, 'utf8'));
  } catch {
    return false;
  }
}

export function descendantsOf(pid) {
  try {
    const children = fs.readFileSync(`/proc/${pid}/task/${pid}/children`, 'utf8').split(' ').filter(Boolean);
    return children.flatMap((child) => [Number(child), ...descendantsOf(child)]);
  } catch {
    return [];
  }
}

function processesNaming(text) {
  const names = (pid) => {
    try {
      return fs.readFileSync(`/proc/${pid}/cmdline`, 'latin1').includes(text);
    } catch {
      return false;
    }
  };
  return fs
    .readdirSync('/proc')
    .filter((name) => /^\d+$/.test(name) && names(name))
    .map(Number);
}

export function kill(pid, signal = 'SIGKILL') {
  try {
    process.kill(pid, signal);
  } catch {
    // It has gone already.
  }
}

/** Each run has its own, by which it knows what it has left behind. */
export const sandboxPrefix = () => `/tmp/sd-${process.env.TEST_RUN ?? ''}`;

export const randomTag = () => randomInt(36 ** 2, 10 * 36 ** 2).toString(36);

/** Shorter than mkdtemp's, since a test may need all of a path on a narrow screen. */
function makeRoot() {
  for (;;) {
    const path = sandboxPrefix() + randomTag();
    try {
      fs.mkdirSync(path, { mode: 0o700 });
      return path;
    } catch (error) {
      if (error.code !== 'EEXIST') throw error;
    }
  }
}

/** A throwaway home for the client, another for the server's account, and the processes that use them. */
export class Sandbox {
  // Not the usual temporary folder, which may be too deep for a socket's path.
  root = fs.realpathSync(makeRoot());
  home = this.folder('home');
  remote = this.folder('remote');
  /** A command that everything is run under, such as one that enters a network namespace. */
  prefix = [];
  cleanups = [];

  constructor() {
    this.folder('home/.ssh');
    this.env = {
      ...toolEnvironment(),
      // OpenSSH finds its home in the password file, so it gets one in which that is the throwaway one too.
      ...this.accounts('client', `me:x:${process.getuid()}:${process.getgid()}::${this.home}:/bin/sh`),
      HOME: this.home,
      XDG_RUNTIME_DIR: this.folder('run'),
      XDG_CACHE_HOME: this.path('cache'),
      TMPDIR: this.folder('tmp'),
      LANG: 'C.UTF-8',
      SHELL: '/bin/sh',
      TZ: 'UTC',
      SSHDECK_SYSTEM_SSH: this.folder('etc'),
    };
    this.write('etc/ssh_config', 'SendEnv LANG LC_*\n', 0o644);
    fs.chmodSync(this.path('etc'), 0o755);
    this.useOpenSsh();
  }

  /** Puts OpenSSH's clients on the PATH in a form that reads the sandbox's `etc` folder, and not /etc/ssh. */
  useOpenSsh(current = undefined) {
    const config = this.write(
      'ssh-wrappers/config',
      `Include ${this.home}/.ssh/config ${this.path('etc/ssh_config')}\n`,
    );
    const wrap = (name, flags) =>
      this.write(`ssh-wrappers/${name}`, `#!/bin/sh\nexec ${findTool(name, current)} ${flags} "$@"\n`, 0o755);
    if (!findTool('ssh')) return;
    const ssh = wrap('ssh', `-F ${config}`);
    for (const name of ['sftp', 'scp']) wrap(name, `-S ${ssh}`);
    this.env.PATH = `${dirname(ssh)}:${toolEnvironment(current).PATH}`;
  }

  /** The variables under which a program sees only these accounts. */
  accounts(name, ...lines) {
    if (!findTool('libnss_wrapper.so')) return {};
    return {
      LD_PRELOAD: findTool('libnss_wrapper.so'),
      NSS_WRAPPER_PASSWD: this.write(`${name}.passwd`, `${lines.join('\n')}\n`, 0o644),
      NSS_WRAPPER_GROUP: this.write(`${name}.group`, `me:x:${process.getgid()}:\n`, 0o644),
    };
  }

  path(name) {
    return name.startsWith('/') ? name : join(this.root, name);
  }

  folder(name) {
    fs.mkdirSync(this.path(name), { recursive: true, mode: 0o700 });
    return this.path(name);
  }

  write(name, content, mode = 0o600) {
    fs.mkdirSync(dirname(this.path(name)), { recursive: true });
    fs.writeFileSync(this.path(name), content, { mode });
    return this.path(name);
  }

  append(name, content) {
    fs.appendFileSync(this.path(name), content, { mode: 0o600 });
  }

  read(name) {
    return fs.readFileSync(this.path(name), 'utf8');
  }

  exists(name) {
    return fs.lstatSync(this.path(name), { throwIfNoEntry: false }) !== undefined;
  }

  list(name) {
    return this.exists(name) ? fs.readdirSync(this.path(name)).sort() : [];
  }

  /** Runs a quick program to its end. */
  tool(program, ...args) {
    this.check(program);
    return execFileSync(program, args, { env: this.env, cwd: this.home, encoding: 'utf8', stdio: 'pipe' });
  }

  /** Without nss_wrapper, OpenSSH's programs would use the real home. */
  check(program) {
    skipIfQuick();
    if (!program.includes('/')) need(program);
    if (/^(ssh|sftp|scp|rsync)/.test(program)) need('libnss_wrapper.so');
  }

  key(name, type = 'ed25519', ...flags) {
    this.tool(
      'ssh-keygen',
      '-q',
      '-t',
      type,
      '-N',
      '',
      '-C',
      name.split('/').at(-1),
      '-f',
      this.path(name),
      ...flags,
    );
    return this.path(name);
  }

  /** Starts a program with no terminal. `ended` resolves to its status and output. */
  start(program, args, { env = {}, input = '', cwd = this.home, prefix = this.prefix } = {}) {
    this.check(program);
    const [first, ...rest] = [...prefix, program, ...args];
    const child = spawn(first, rest, { env: { ...this.env, ...env }, cwd, detached: true });
    const chunks = [];
    const running = {
      child,
      stderr: '',
      get stdout() {
        return Buffer.concat(chunks).toString();
      },
    };
    child.stdout.on('data', (chunk) => chunks.push(chunk));
    child.stderr.on('data', (chunk) => {
      running.stderr += chunk;
    });
    child.stdin.on('error', () => {});
    if (input !== null) child.stdin.end(input);
    running.ended = once(child, 'close').then(([status, signal]) => ({
      // sshdeck ends by the signal itself if a file request is under way, which is the same status to a shell.
      status: status ?? { SIGHUP: 129, SIGINT: 130, SIGTERM: 143 }[signal] ?? null,
      stdout: running.stdout,
      stderr: running.stderr,
      bytes: Buffer.concat(chunks),
    }));
    running.stop = () => {
      if (child.exitCode === null && child.signalCode === null)
        for (const pid of [child.pid, ...descendantsOf(child.pid)]) kill(pid);
    };
    this.cleanups.push(running.stop);
    return running;
  }

  run(program, args, options) {
    return this.start(program, args, options).ended;
  }

  launch(args, options) {
    return this.start(process.execPath, [SSHDECK, ...args], options);
  }

  sshdeck(...args) {
    return this.launch(args).ended;
  }

  async startAgent(...keys) {
    const socket = this.path(`agent${this.cleanups.length}`);
    this.start('ssh-agent', ['-D', '-a', socket]);
    await until(() => this.exists(socket));
    this.env.SSH_AUTH_SOCK = socket;
    await until(async () => (await this.run('ssh-add', ['-l'])).status === 1);
    if (keys.length > 0) this.tool('ssh-add', ...keys);
    return socket;
  }

  /** The background process that this sandbox's commands started, if it is running. */
  async daemonPid() {
    const state = 'home/.local/state/sshdeck';
    const folders = [
      ...this.list(state)
        .filter((name) => name.startsWith('run-'))
        .map((name) => `${state}/${name}`),
      'run/sshdeck',
    ];
    const [path] = folders.flatMap((folder) =>
      this.list(folder)
        .filter((name) => name.endsWith('.sock'))
        .map((name) => `${folder}/${name}`),
    );
    if (!path) return undefined;
    const socket = connect(this.path(path));
    const greeting = new Promise((resolve) =>
      socket
        .on('error', () => {})
        .once('data', resolve)
        .once('close', () => resolve('')),
    );
    const pid = String(await greeting).match(/"pid":(\d+)/)?.[1];
    socket.destroy();
    return pid && Number(pid) !== process.pid ? Number(pid) : undefined;
  }

  async close() {
    const daemon = await this.daemonPid();
    if (daemon) {
      kill(daemon, 'SIGTERM');
      await until(() => !isAlive(daemon));
    }
    for (const cleanup of this.cleanups.reverse()) await cleanup();
    // tmux does not end all of a persistent shell: one that is only starting has no socket yet, and a job may outlive a hang-up.
    const hasShells = this.list('remote-tmp').some((name) => name.startsWith('sshdeck-shell-'));
    const servers = hasShells ? processesNaming(this.path('remote-tmp/sshdeck-shell-')) : [];
    const shells = servers.flatMap((pid) => [pid, ...descendantsOf(pid)]);
    for (const name of this.list('remote-tmp')) {
      // The first is a tmux that the test's user has started, and the second a persistent shell.
      const socket = this.path(`remote-tmp/${name}/${name.startsWith('tmux-') ? 'default' : 'tmux'}`);
      spawnSync('tmux', ['-S', socket, 'kill-server'], { env: this.env });
    }
    for (const pid of shells) kill(pid);
    // The quick run mounts nothing, and starting two programs for each test would double its time.
    if (
      process.env.TEST_QUICK &&
      (await fs.promises.rm(this.root, { recursive: true }).then(
        () => true,
        () => false,
      ))
    )
      return;
    spawnSync('chmod', ['-R', 'u+rwX', this.root]);
    // If a mount has been left by mistake, this stays out of it.
    const remove = () => promisify(execFile)('rm', ['-rf', '--one-file-system', this.root]);
    // A background job that ends only when its folder has gone may write there once more meanwhile.
    await remove()
      .catch(remove)
      .catch(remove)
      .catch(() => {});
  }
}
