import { type ChildProcessWithoutNullStreams, spawn } from 'node:child_process';
import { createInterface } from 'node:readline';
import { fileURLToPath } from 'node:url';
import { abortable, Semaphore } from '../../base/async';
import { Failure, ignore } from '../../base/errors';
import { AskpassRelay } from '../../ssh/askpass-relay';
import { userId } from '../../system/accounts';
import { findProgram } from '../../system/programs';
import type { TunnelHost } from '../modes/forwarder';
import { checkNetworkCount } from './network';
import type { Rules } from './rules';

const SYSTEM_FOLDERS = ['/usr/sbin', '/sbin', '/usr/bin', '/bin'];

/** This machine cannot run subnet tunnels at all, as opposed to one tunnel having failed. */
export class NoFirewall extends Failure {}

/** Controls the helper that runs as root (helper.ts). Its rules last exactly as long as its stdin is open. */
export class Firewall {
  readonly exited: Promise<unknown>;
  private readonly answers: AsyncIterator<string>;
  private readonly lock = new Semaphore(1);
  private inForce = '';
  private complaint = '';

  private constructor(private readonly helper: ChildProcessWithoutNullStreams) {
    this.exited = new Promise((resolve) => helper.on('close', resolve).on('error', resolve));
    this.answers = createInterface({ input: helper.stdout })[Symbol.asyncIterator]();
    helper.stdin.on('error', ignore);
    helper.stderr.on('data', (text) => {
      this.complaint = (this.complaint + text).slice(-1000);
    });
  }

  static async start({ environment, prompter, signal }: TunnelHost): Promise<Firewall> {
    const has = (program: string): boolean =>
      findProgram(program, environment.variables, SYSTEM_FOLDERS) !== undefined;
    const isRoot = userId() === 0;
    if (!has('nft')) throw new NoFirewall('a subnet tunnel needs nftables (apt install nftables)');
    if (!isRoot && !has('sudo')) throw new NoFirewall('a subnet tunnel needs root, and there is no sudo');

    const relay = await AskpassRelay.start(
      { host: { name: 'this machine, for the firewall' }, environment, prompter },
      ignore,
    );
    const sudo = isRoot ? [] : ['sudo', prompter.interactive ? '--askpass' : '--non-interactive', '--'];
    const [program = '', ...args] = [
      ...sudo,
      process.execPath,
      fileURLToPath(new URL('firewall.cjs', import.meta.url)),
    ];
    const env = { ...relay.variables, SUDO_ASKPASS: relay.variables.SSH_ASKPASS };
    const firewall = new Firewall(spawn(program, args, { env, detached: true, cwd: '/' }));
    try {
      await abortable(firewall.answer(), signal);
      return firewall;
    } catch (error) {
      firewall.helper.stdin.end();
      signal.throwIfAborted();
      throw relay.refusal ?? new NoFirewall(`a subnet tunnel needs root, and ${(error as Error).message}`);
    } finally {
      relay.close();
    }
  }

  apply(rules: Rules): Promise<void> {
    return this.lock.run(async () => {
      const line = JSON.stringify(rules);
      if (line === this.inForce) return;
      checkNetworkCount(rules);
      this.helper.stdin.write(`${line}\n`);
      await this.answer();
      this.inForce = line;
    });
  }

  async close(): Promise<void> {
    this.helper.stdin.end();
    await this.exited;
  }

  private async answer(): Promise<void> {
    const { value, done } = await this.answers.next();
    if (value === 'ok') return;
    if (!done) throw new Failure(`nft says: ${value}`);
    await this.exited;
    throw new Failure(this.complaint.trim().split('\n').at(-1) || 'the firewall helper stopped');
  }
}
