import { Failure, LinkError } from '../../base/errors';
import { splitLines } from '../../storage/text-file';
import type { ConnectAttempt, ConnectionInfo } from '../connection';
import { HostKeyError, LoginError } from '../errors';
import { exposedKeyMessage } from '../keys/key-file';
import { parsePublicKey } from '../keys/public-key';
import type { LoginDeadline } from '../login-deadline';
import { QUICK_ANSWER_MILLISECONDS, QUICK_SIGNATURE_MILLISECONDS } from '../login-methods';
import { canAnswer } from '../prompter';
import { changedKeyMessage, knownHostsName } from '../trust/host-trust';
import { readKnownHosts } from '../trust/known-hosts';

const MAX_LINES = 200;
const CHATTER =
  /^(debug\d: |OpenSSH_|Authenticated |Transferred: |Bytes per |Warning: Permanently added|\*\* )/;
const LAST_WORDS =
  /^(Received disconnect|Disconnected from|Connection (closed|reset)|ssh_\w+: |\S+: Permission denied \(|Permission denied, |client_loop: )/;
/**
 * Log lines after which the login may be waiting for a person, either at the server's request or to approve
 * the use of an agent or a security key.
 */
const MAY_AWAIT_PERSON =
  /^debug1: (Next authentication method: (keyb|passw|gssapi)|Server accepts key: .*(-SK| agent| token))/;

/**
 * Parses ssh's debug log, to learn what it negotiated and why it stopped. Once authentication has begun, a
 * server can inject text into the log. So the host key is judged only by the lines before that, and a failed
 * login only by the last lines.
 */
export class Transcript {
  readonly negotiated: Omit<ConnectionInfo, 'transport' | 'reason'> = { untrusted: false };
  isRevoked = false;
  /** The server's version banner has arrived. */
  hasGreeting = false;
  private stage: 'handshake' | 'login' | 'session' = 'handshake';
  private method = '';
  private messages: string[] = [];
  private readonly tried = new Set<string>();
  private hostKey = '';
  private hasLogged = false;
  private offeredAt = 0;
  private quickUntil: number | undefined;

  constructor(
    private readonly attempt: ConnectAttempt,
    private readonly deadline: LoginDeadline,
  ) {}

  get fingerprint(): string | undefined {
    return this.hostKey.match(/SHA256:\S+/)?.[0];
  }

  get lastMessage(): string | undefined {
    return this.messages.at(-1)?.replace(/^ssh: /, '');
  }

  add(line: string): void {
    this.attempt.environment.log(`ssh: ${line}`);
    this.hasLogged = true;
    const after = (start: string): string | undefined =>
      line.startsWith(`debug1: ${start}`) ? line.slice(`debug1: ${start}`.length) : undefined;
    if (this.stage === 'handshake') this.readHandshake(line, after);
    else if (this.stage === 'login') this.readLogin(line, after);
    if (line.trim() && !CHATTER.test(line)) this.messages = [...this.messages.slice(-MAX_LINES), line.trim()];
  }

  /**
   * Handles ssh's stderr, which carries the server's banner, a proxy's messages, and errors in ssh's own
   * command line.
   */
  addStderr(text: string): void {
    const { host, prompter } = this.attempt;
    if (/^command-line[: ]/.test(text) && !this.hasLogged) {
      this.messages.push(text.trim());
      return;
    }
    if (this.stage !== 'handshake') this.deadline.expect('approval');
    // A ProxyCommand shares ssh's stderr, so with a proxy, text counts as the server's banner only once the
    // host key has been logged. Without a proxy we do not require that, since stderr may arrive ahead of the
    // log.
    const isBanner =
      this.method !== 'keyboard-interactive' && (this.hostKey !== '' || !host.options.proxyCommand);
    prompter.tell({ kind: isBanner ? 'banner' : 'request', host: host.name, text });
  }

  loggedIn(): void {
    if (this.negotiated.untrusted)
      this.warn(`${this.changedKey()}\nPasswords and forwarding are turned off.`);
    this.stage = 'session';
    this.messages = [];
  }

  /**
   * Why ssh stopped before it had logged in. `refusal` is the error that the prompter rejected a question
   * with, if any.
   */
  failure(refusal: unknown, proxyWords: string | undefined): unknown {
    if (this.isRevoked) return new HostKeyError(`the host key ${this.hostKey} is revoked`);
    if (refusal)
      return this.attempt.prompter.interactive
        ? refusal
        : this.refused('there is nobody to ask for a password');
    const known = this.stage === 'handshake' ? this.handshakeFailure() : this.loginFailure();
    const own = this.messages
      .find((line) => /^ssh: /.test(line) && this.stage === 'handshake')
      ?.slice('ssh: '.length);
    return (
      known ??
      new LinkError((proxyWords && `ProxyCommand: ${proxyWords}`) ?? own ?? this.lastMessage ?? 'ssh stopped')
    );
  }

  private warn(text: string): void {
    this.attempt.prompter.tell({ kind: 'warning', host: this.attempt.host.name, text });
  }

  private readHandshake(line: string, after: (start: string) => string | undefined): void {
    const { negotiated, deadline } = this;
    negotiated.keyExchange = after('kex: algorithm: ') ?? negotiated.keyExchange;
    negotiated.cipher = after('kex: client->server cipher: ')?.split(' ')[0] ?? negotiated.cipher;
    negotiated.untrusted ||= /^@ +WARNING: REMOTE HOST IDENTIFICATION HAS CHANGED/.test(line);
    this.isRevoked ||= /^@ +WARNING: REVOKED HOST KEY|^Host key \S+ \S+ revoked by file/.test(line);
    this.hostKey =
      after('Server host key: ') ?? after('Server host certificate: ')?.split(',')[0] ?? this.hostKey;
    if (line.startsWith('Failed to add the host to the list of known hosts')) this.warn(line);
    this.hasGreeting ||= after('Remote protocol version') !== undefined;
    if (/^debug1: (Remote protocol version|SSH2_MSG_NEWKEYS received)/.test(line))
      deadline.expect('handshake');
    if (after('SSH2_MSG_SERVICE_ACCEPT') === undefined) return;
    this.stage = 'login';
    deadline.expect('login');
  }

  /**
   * Sets `wasUnattended` if the key login was too quick for a person to have approved it. The time from
   * offering a key to its acceptance is one round trip. Sending the signature takes another, so any time
   * beyond that was spent on signing.
   */
  private timeKey(line: string): void {
    const now = performance.now();
    if (line.startsWith('debug1: Offering public key: ')) this.offeredAt = now;
    if (line.startsWith('debug1: Server accepts key: ')) {
      const allowed = / agent\b/.test(line) ? QUICK_SIGNATURE_MILLISECONDS : QUICK_ANSWER_MILLISECONDS;
      // A login that uses a second key, or a key on a hardware token, never counts as unattended.
      this.quickUntil =
        this.quickUntil !== undefined || /-SK| token\b/.test(line) ? 0 : 2 * now - this.offeredAt + allowed;
    }
    if (/^(debug1: Authentication succeeded|Authenticated to )/.test(line))
      this.negotiated.wasUnattended ??= this.method === 'publickey' && now < (this.quickUntil ?? 0);
  }

  private readLogin(line: string, after: (start: string) => string | undefined): void {
    const { host, prompter } = this.attempt;
    this.method = after('Next authentication method: ') ?? this.method;
    const key = after('Offering public key: ')?.split(' ')[0];
    if (key && this.tried.size < MAX_LINES) this.tried.add(`key ${key}`);
    if (/^(password|keyboard-interactive)$/.test(this.method) && canAnswer(prompter, 'password'))
      this.tried.add(this.method);
    const [, open] = line.match(/^Load key "(.*)": bad permissions/) ?? [];
    if (open && this.method === 'publickey') this.warn(exposedKeyMessage(open));
    this.timeKey(line);
    if (MAY_AWAIT_PERSON.test(line)) this.deadline.expect('approval');
    else if (key) this.deadline.expect('login');
    // Show the user any other text during keyboard-interactive. An older ssh writes the server's message to
    // its log when the message comes with no prompt.
    if (
      this.method === 'keyboard-interactive' &&
      line.trim() &&
      !CHATTER.test(line) &&
      !LAST_WORDS.test(line)
    )
      prompter.tell({ kind: 'request', host: host.name, text: line });
  }

  private handshakeFailure(): Error | undefined {
    const find = (pattern: RegExp): string | undefined => this.messages.find((line) => pattern.test(line));
    if (find(/^Host key verification failed|^Bad server host key|^Error checking host key/)) {
      if (this.negotiated.untrusted) return new HostKeyError(this.changedKey());
      const cause = find(
        /^No \S+ host key is known|^Certificate invalid|^Bad server host key|^Error checking/,
      );
      const { host, prompter } = this.attempt;
      if (!cause && host.options.userKnownHostsFile.length === 0)
        return new HostKeyError(`the host key ${this.hostKey} is not known, and UserKnownHostsFile is none`);
      const hint = prompter.interactive ? '' : '; connect once from a terminal to accept it';
      return new HostKeyError(cause ?? `the host key ${this.hostKey} was not accepted${hint}`);
    }
    if (find(/^(Received disconnect|Connection (closed|reset)|kex_exchange_identification|banner exchange)/))
      return undefined;
    const lasting = find(/^Unable to negotiate|[Bb]ad |line \d+: |not found|out of range|percent_expand/);
    return lasting ? new Failure(`ssh says: ${lasting}`) : undefined;
  }

  private loginFailure(): Error | undefined {
    const [, methods] = this.lastMessage?.match(/: Permission denied \((.*)\)\.$/) ?? [];
    if (methods !== undefined) return this.refused(`the server accepts ${methods.replaceAll(',', ', ')}`);
    const [, words] = this.messages.at(-2)?.match(/^Received disconnect from \S+ port \d+:\d+: (.*)/) ?? [];
    if (words !== undefined && this.method)
      return this.refused(`the server said "${words}" (IdentitiesOnly offers fewer keys)`);
    const local = this.messages
      .slice(-1)
      .find((line) => /^(unix_listener|ControlPath too long|muxserver_listen)/.test(line));
    return local ? new Failure(`ssh says: ${local}`) : undefined;
  }

  private refused(why: string): LoginError {
    const tried = [...this.tried].join(', ') || 'no keys';
    return new LoginError(
      `the login was refused for ${this.attempt.host.options.user}: tried ${tried}; ${why}`,
    );
  }

  /**
   * The message for a changed host key. ssh logs only the new fingerprint, so the old key is read from the
   * known_hosts line that it names.
   */
  private changedKey(): string {
    const text = this.messages.join('\n');
    const [, file, line] = text.match(/^Offending \S+ key in (.*):(\d+)$/m) ?? [];
    const entry =
      file && file !== 'KnownHostsCommand'
        ? splitLines(readKnownHosts(file).text)[Number(line) - 1]
        : undefined;
    const key = parsePublicKey(entry?.trim().replace(/^\S+/, '') ?? '');
    if (!file || !key) return `the host key has changed: the server offers ${this.hostKey}`;
    const name = text.match(/^Host key for (\S+) has changed/m)?.[1] ?? knownHostsName(this.attempt.host);
    return changedKeyMessage(name, this.hostKey, { key, file, line: Number(line) });
  }
}
