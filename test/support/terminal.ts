import { execFileSync } from 'node:child_process';
import { shellQuote } from '../../src/base/text';
import { descendantsOf, kill, SSHDECK, until } from './sandbox';
import { need } from './tools';

let count = 0;

/** A real terminal: a tmux server of its own with a shell in it, driven by keys and read from its screen. */
export class Terminal {
  constructor(sandbox, { columns = 100, rows = 30, env = {} } = {}) {
    need('tmux');
    this.sandbox = sandbox;
    this.socket = sandbox.path(`tmux${count++}`);
    this.env = { ...sandbox.env, PS1: 'local$ ', ...env };
    const settings = ['status off', 'escape-time 0', 'set-clipboard on', 'default-terminal screen-256color'];
    const config = sandbox.write('tmux.conf', settings.map((setting) => `set -g ${setting}\n`).join(''));
    this.tmux(
      '-f',
      config,
      'new-session',
      '-d',
      '-x',
      `${columns}`,
      '-y',
      `${rows}`,
      '-c',
      sandbox.home,
      'bash',
      '--norc',
      '--noprofile',
    );
    const server = Number(this.ask('pid'));
    sandbox.cleanups.push(() => {
      for (const pid of [...descendantsOf(server), server]) kill(pid);
    });
  }

  tmux(...args) {
    return execFileSync('tmux', ['-u', '-S', this.socket, ...args], { env: this.env, encoding: 'utf8' });
  }

  ask(variable) {
    return this.tmux('display-message', '-p', `#{${variable}}`).trim();
  }

  get screen() {
    return this.tmux('capture-pane', '-p');
  }

  /** The screen with its colours, as escape sequences. */
  get styledScreen() {
    return this.tmux('capture-pane', '-p', '-e', '-N');
  }

  /** The program that was started from the terminal's shell. */
  get pid() {
    return descendantsOf(this.ask('pane_pid'))[0];
  }

  get clipboard() {
    return this.tmux('list-buffers') ? this.tmux('show-buffer') : '';
  }

  /** Filters the list that has the focus, which puts the cursor on what matches. */
  pick(text) {
    this.press('/', 'C-u', text, 'Enter');
  }

  /** Keys by tmux's names: Enter, Escape, C-c, Up… */
  press(...keys) {
    this.tmux('send-keys', '--', ...keys);
  }

  type(text) {
    this.tmux('send-keys', '-l', '--', text.replace(/;$/, '\\;'));
  }

  enter(line) {
    this.type(line);
    this.press('Enter');
  }

  paste(text) {
    this.tmux('load-buffer', this.sandbox.write('pasted', text), ';', 'paste-buffer', '-p', '-d');
  }

  resize(columns, rows) {
    this.tmux('resize-window', '-x', `${columns}`, '-y', `${rows}`);
  }

  /** Runs sshdeck. When it ends, the shell prints "status N". */
  async sshdeck(...args) {
    await this.sees(/local\$\s*$/);
    this.enter(
      `clear; ${[process.execPath, SSHDECK, ...args].map((word) => shellQuote(word)).join(' ')}; echo status $?`,
    );
    return this;
  }

  shows(pattern) {
    return typeof pattern === 'string' ? this.screen.includes(pattern) : this.screen.match(pattern);
  }

  sees(pattern) {
    return this.watch(() => this.shows(pattern), `${pattern} on this screen`);
  }

  stopsSeeing(pattern) {
    return this.watch(() => !this.shows(pattern), `${pattern} to leave this screen`);
  }

  /** Each look starts a tmux client, which takes processor time from what is being waited for. So they grow rarer. */
  watch(condition, what) {
    let looks = 0;
    const pause = () => Math.min(20 * ++looks, 150);
    return until(
      condition,
      () => `${what}:
${this.screen}`,
      undefined,
      pause,
    );
  }
}
