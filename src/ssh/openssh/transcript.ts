import { Failure, LinkError } from '../../base/errors';
import { readTextFile, splitLines } from '../../base/text-file';
import type { Attempt } from '../connection';
import { HostKeyError, LoginError } from '../errors';
import { parsePublicKey } from '../keys/public-key';
import { changedKeyMessage } from '../trust/host-trust';

const MAX_LINES = 200;
const CHATTER = /^(debug\d: |OpenSSH_|Authenticated |Transferred: |Bytes per |Warning: Permanently added)/;

/** Reads what `ssh -v` prints, for what it negotiated, the server's banner, and why it stopped. */
export class Transcript {
  keyExchange: string | undefined;
  cipher: string | undefined;
  /** ssh went on past a changed host key. */
  untrusted = false;
  private said: string[] = [];
  private readonly offered: string[] = [];
  private hostKey = '';
  private banner: string[] | undefined;

  constructor(private readonly attempt: Attempt) {}

  add(line: string): void {
    const { host, environment, prompter } = this.attempt;
    environment.log(`ssh: ${line}`);
    const after = (start: string): string | undefined =>
      line.startsWith(`debug1: ${start}`) ? line.slice(`debug1: ${start}`.length) : undefined;
    this.keyExchange = after('kex: algorithm: ') ?? this.keyExchange;
    this.cipher = after('kex: client->server cipher: ')?.split(' ')[0] ?? this.cipher;
    this.hostKey = after('Server host key: ') ?? this.hostKey;
    const key = after('Offering public key: ')?.split(' ')[0];
    if (key && this.offered.length < MAX_LINES) this.offered.push(key);
    this.untrusted ||= line.includes('REMOTE HOST IDENTIFICATION HAS CHANGED');

    // The banner is whatever is not ssh's own between the start of the login and the server's first answer.
    if (after('SSH2_MSG_SERVICE_ACCEPT') !== undefined) this.banner = [];
    if (after('Authentications that can') !== undefined || line.startsWith('Authenticated ')) {
      if (this.banner?.length)
        prompter.tell({ kind: 'banner', host: host.name, text: this.banner.join('\n') });
      this.banner = undefined;
    }
    if (CHATTER.test(line)) return;
    if (this.banner && this.banner.length < MAX_LINES) this.banner.push(line);
    if (line.trim()) this.said = [...this.said.slice(-MAX_LINES), line.trim()];
  }

  loggedIn(): void {
    const { host, prompter } = this.attempt;
    if (this.untrusted) {
      prompter.tell({
        kind: 'warning',
        host: host.name,
        text: `${this.changedKey()}\nPasswords and forwarding are turned off.`,
      });
    }
    this.said = [];
  }

  get lastWords(): string | undefined {
    return this.said.at(-1)?.replace(/^ssh: /, '');
  }

  /** Why ssh stopped before it had logged in. */
  failure(): Error {
    const find = (pattern: RegExp): string | undefined => this.said.find((line) => pattern.test(line));
    if (find(/^Host key verification failed|^Bad server host key|revoked/)) {
      if (this.untrusted) return new HostKeyError(this.changedKey());
      const cause = find(/revoked|host key is known|Certificate invalid|Bad server host key/);
      const hint = this.attempt.prompter.interactive ? '' : '; connect once from a terminal to accept it';
      return new HostKeyError(cause ?? `the host key ${this.hostKey} was not accepted${hint}`);
    }
    const denied = find(/Permission denied \(|Too many authentication failures/);
    if (denied) {
      const [, user = this.attempt.host.options.user, methods] =
        denied.match(/^(.*)@.*denied \((.*)\)/) ?? [];
      const tried = this.offered.map((key) => `key ${key}`).join(', ') || 'no keys';
      const server = methods
        ? `the server accepts ${methods.replaceAll(',', ', ')}`
        : 'the server allows no more tries';
      return new LoginError(`the login was refused for ${user}: tried ${tried}; ${server}`);
    }
    const lasting = find(/Unable to negotiate|[Bb]ad |line \d+: |RefuseConnection|not found/);
    if (lasting) return new Failure(`ssh says: ${lasting}`);
    return new LinkError(
      find(/^ssh: |open failed/)?.replace(/^ssh: /, '') ?? this.lastWords ?? 'ssh stopped',
    );
  }

  /** ssh gives only the new fingerprint, so the old one is read from the line that it points at. */
  private changedKey(): string {
    const text = this.said.join('\n');
    const [, file, line] = text.match(/^Offending \S+ key in (.*):(\d+)$/m) ?? [];
    const entry = file ? splitLines(readTextFile(file)?.text ?? '')[Number(line) - 1] : undefined;
    const key = parsePublicKey(entry?.trim().replace(/^\S+/, '') ?? '');
    if (!file || !key) return `the host key has changed: the server offers ${this.hostKey}`;
    const name = text.match(/^Host key for (\S+) has changed/m)?.[1] ?? this.attempt.host.options.hostName;
    return changedKeyMessage(name, this.hostKey, { key, file, line: Number(line) });
  }
}
