// Logs in one ssh3 process. ssh3 tries a single authentication method each time it runs, and prompts on a
// terminal.
import { createHash } from 'node:crypto';
import { abortable, deferred, Semaphore, sleep } from '../../base/async';
import { Failure, LinkError } from '../../base/errors';
import type { Terminal } from '../channels/channel';
import type { ConnectAttempt } from '../connection';
import { HostKeyError, LoginError, UnreachableError } from '../errors';
import { LoginDeadline } from '../login-deadline';
import { canAnswer, type Question } from '../prompter';
import { PseudoTerminal } from '../pseudo-terminal';
import { passphraseQuestion, passwordQuestion } from '../questions';
import { Client } from './client';
import { type AuthMethod, MAX_KEYS } from './ways';

const LOGGED_IN = 'opened new session channel';
/**
 * How long output is held before it is checked for a prompt. The delay lets the log line that announces the
 * login arrive first, so that a server's output is not mistaken for a prompt.
 */
const SETTLE_MILLISECONDS = 50;
const MAX_PASSWORDS = 3;
const MAX_PROMPT_LENGTH = 4096;

export interface Invocation {
  flags?: string[];
  /** Without a command, ssh3 starts a shell on `terminal`. */
  command?: string;
  terminal?: Terminal;
}

export interface Ssh3Setup {
  program: string;
  /** Includes the secret path. */
  url: string;
  flags: string[];
  variables: ConnectAttempt['environment']['variables'];
  ways: AuthMethod[];
}

export class Ssh3Login {
  private needsTerminal = false;
  /** Cached answers, by prompt. Each session is a separate login, and must not ask the user again. */
  private readonly answers = new Map<string, string>();
  private readonly refused: string[] = [];
  private wrongAnswers = 0;
  private readonly oneAtATime = new Semaphore(1);

  constructor(
    private readonly attempt: ConnectAttempt,
    private readonly setup: Ssh3Setup,
  ) {}

  /** Every login needs the user, as with OpenID Connect in a browser. */
  get isCostly(): boolean {
    return this.setup.flags.some((flag) => /^--?use-oidc/.test(flag));
  }

  /** Resolves to a client whose session has begun, and whose output is paused. */
  run(invocation: Invocation, signal: AbortSignal): Promise<Client> {
    if (this.answers.size === 0) return this.tryWays(invocation, signal);
    // Log in one at a time. SSH3's server checks passwords with crypt(3), which is not thread-safe, so it may
    // refuse two that come at once.
    return this.oneAtATime.run(() => {
      signal.throwIfAborted();
      return this.tryWays(invocation, signal);
    });
  }

  private async tryWays(invocation: Invocation, signal: AbortSignal): Promise<Client> {
    const { ways } = this.setup;
    let asksAboutCertificate = false;
    for (let way = ways[0]; way; way = ways[0]) {
      const wantsTerminal = invocation.terminal !== undefined || this.needsTerminal || asksAboutCertificate;
      const client = await this.start(way, invocation, wantsTerminal);
      const outcome = await this.converse(client, signal).catch((error: unknown) => {
        client.kill();
        throw error;
      });
      if (outcome === 'in') {
        ways.splice(1);
        return client;
      }
      const { log } = client;
      asksAboutCertificate =
        !client.terminal && log.includes('insecure server cert') && this.mayAskAboutCertificate;
      if (outcome === 'trusted' || asksAboutCertificate) continue;
      if (!client.terminal && /could not get pass(word|phrase)/.test(log)) this.needsTerminal = true;
      else if (
        /Access denied|could not load private key|no suitable identity|authorization header/i.test(log)
      )
        this.onRefusal(way);
      else throw this.explain(log);
    }
    const user = this.attempt.host.options.user;
    throw new LoginError(
      `the login was refused for ${user}: tried ${this.refused.join(', ') || 'nothing'}; SSH3 takes Ed25519 and RSA keys, and the first ${MAX_KEYS} are tried`,
    );
  }

  /** The first error in ssh3's log, with the secret path redacted. */
  complaintIn(log: string): string {
    const { pathname } = new URL(this.setup.url);
    const [, said = log.trim().split('\n').at(-1) ?? ''] =
      log.match(/(?: (?:ERR|FTL) |^(?=Could |flag ))(.*)/m) ?? [];
    const hidden = [pathname, decodeURI(pathname)].filter((path) => path.length > 1);
    return hidden.reduce((text, path) => text.replaceAll(path, '/…'), said).slice(0, 300) || 'ssh3 ended';
  }

  private get mayAskAboutCertificate(): boolean {
    const { prompter, host } = this.attempt;
    return prompter.interactive && host.options.strictHostKeyChecking !== 'yes';
  }

  private async start(
    way: AuthMethod,
    { flags = [], command, terminal }: Invocation,
    wantsTerminal: boolean,
  ): Promise<Client> {
    const { program, url, variables, flags: own } = this.setup;
    const pty = wantsTerminal ? await PseudoTerminal.open(terminal) : undefined;
    if (wantsTerminal && !pty)
      throw new Failure('ssh3 needs a terminal for this, which takes the optional package @lydell/node-pty');
    this.attempt.environment.log(`running ssh3 with ${way.label}`);
    const words = [program, ...own, ...way.flags, ...flags, url, ...(command ? [command] : [])];
    return new Client(words, { ...variables, TERM: terminal?.type }, pty);
  }

  /**
   * Answers ssh3's prompts until it has logged in (`in`), has exited after saving a new certificate
   * (`trusted`), or has failed (`ended`).
   */
  private async converse(client: Client, signal: AbortSignal): Promise<'in' | 'trusted' | 'ended'> {
    const outcome = deferred<'in' | 'trusted' | 'ended'>();
    const deadline = new LoginDeadline(this.attempt.host, outcome.reject);
    const heard = { output: Buffer.alloc(0), terminal: '' };
    let wasAskedToTrust = false;
    const reply = (answer: Promise<string>): void => {
      deadline
        .pausedFor(answer)
        .then((text) => client.input.write(`${text.split(/[\r\n]/)[0]}\n`), outcome.reject);
    };
    const onLog = (): void => {
      if (client.log.includes(LOGGED_IN)) outcome.resolve('in');
    };
    const onOutput = async (chunk: Buffer): Promise<void> => {
      heard.output = Buffer.concat([heard.output, chunk]);
      if (heard.output.length > MAX_PROMPT_LENGTH) client.output.pause();
      await sleep(SETTLE_MILLISECONDS);
      const question =
        client.terminal && !client.log.includes(LOGGED_IN) && this.questionIn(heard.output.toString());
      if (!question) return;
      heard.output = Buffer.alloc(0);
      reply(this.answer(question, signal));
    };
    const onTerminal = (chunk: Buffer): void => {
      heard.terminal = `${heard.terminal}${chunk}`.slice(-MAX_PROMPT_LENGTH);
      if (!heard.terminal.endsWith('(yes/no)? ')) return;
      const accepting = this.acceptCertificate(heard.terminal.match(/fingerprint: (.*)/)?.[1] ?? '', signal);
      wasAskedToTrust = true;
      reply(accepting.then(() => 'yes'));
    };
    deadline.expect('approval');
    client.errors.on('data', onLog);
    client.output.on('data', onOutput);
    client.terminal?.master.on('data', onTerminal);
    void client.exited.then((status) =>
      outcome.resolve(wasAskedToTrust && status === 0 ? 'trusted' : 'ended'),
    );
    try {
      return await abortable(outcome.promise, signal);
    } finally {
      deadline.stop();
      client.errors.off('data', onLog);
      client.terminal?.master.off('data', onTerminal);
      client.output.off('data', onOutput).pause();
      if (heard.output.length > 0 && client.output.readable) client.output.unshift(heard.output);
    }
  }

  private questionIn(text: string): Question | undefined {
    const { name, options } = this.attempt.host;
    const details = this.wrongAnswers > 0 ? ['That was refused. Try again.'] : [];
    const [, path] = text.match(/^\s*passphrase for private key stored in (.*):$/) ?? [];
    if (path) return passphraseQuestion(name, path, details);
    if (!/^\s*password for .*:$/.test(text)) return undefined;
    const hostKey = createHash('sha256').update(this.setup.url).digest('hex');
    return passwordQuestion({ name, hostKey, account: `${options.user}@${options.hostName}` }, details);
  }

  private async answer(question: Question, signal: AbortSignal): Promise<string> {
    const { prompter } = this.attempt;
    const known = this.answers.get(question.prompt);
    if (known === undefined && !canAnswer(prompter, question.secret))
      throw new LoginError(`there is nobody to answer "${question.prompt.trim()}"`);
    const answer = known ?? (await prompter.ask(question, signal));
    this.answers.set(question.prompt, answer);
    return answer;
  }

  private async acceptCertificate(fingerprint: string, signal: AbortSignal): Promise<void> {
    const { host, prompter } = this.attempt;
    const question: Question = {
      kind: 'confirm',
      title: `New certificate for ${host.name}`,
      prompt: 'Trust it?',
      details: [
        `${host.name} has a self-signed certificate that is not known yet.`,
        `Its fingerprint is ${fingerprint}`,
      ],
    };
    if (!this.mayAskAboutCertificate || (await prompter.ask(question, signal)) !== 'yes')
      throw new HostKeyError('its certificate was not accepted');
  }

  /** Moves on to the next authentication method, unless this one took a typed answer and has tries left. */
  private onRefusal(way: AuthMethod): void {
    const { prompter } = this.attempt;
    const wasTyped = this.answers.size > 0 && prompter.interactive;
    if (wasTyped) this.wrongAnswers++;
    const mayBeTypo = wasTyped && this.wrongAnswers < MAX_PASSWORDS;
    this.answers.clear();
    if (mayBeTypo) return;
    this.wrongAnswers = 0;
    this.needsTerminal = false;
    this.refused.push(way.label);
    this.setup.ways.shift();
  }

  private explain(log: string): Error {
    const complaint = this.complaintIn(log);
    if (log.includes('insecure server cert'))
      return new HostKeyError(
        'its certificate is not trusted for that path, or has changed; check the path, or connect once from a terminal to see which',
      );
    if (log.includes('cannot be verified using'))
      return new HostKeyError(
        'its certificate has changed; if you know why, delete its line from ~/.ssh3/known_hosts',
      );
    if (/certificate/.test(complaint)) return new HostKeyError(complaint);
    if (/\b404\b/.test(log.replaceAll(this.setup.url, '')))
      return new Failure('there is no SSH3 server at that path');
    if (/could not (establish client QUIC|resolve UDP)/.test(log)) return new UnreachableError(complaint);
    const message = `ssh3: ${complaint}`;
    return /timeout|reset|Application error/.test(complaint) ? new LinkError(message) : new Failure(message);
  }
}
