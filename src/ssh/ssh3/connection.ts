// The SSH3 transport, which runs the user's own ssh3 client. That client has one session for each process, so
// every session here is a separate login.

import { once } from 'node:events';
import { connect, isIP } from 'node:net';
import { Canceller, sleep, withTimeout } from '../../base/async';
import { Failure, LinkError, reason } from '../../base/errors';
import { shellQuote } from '../../base/text';
import { type Endpoint, formatEndpoint, freePort, type TcpEndpoint } from '../../net/endpoint';
import { type Channel, commandAsText, type SessionSetup } from '../channels/channel';
import { channelOver } from '../channels/stream-channel';
import { type ConnectAttempt, Connection } from '../connection';
import { RefusedError } from '../errors';
import { runScript } from '../remote-script';
import type { SessionRequest } from '../session-request';
import findSftpServer from '../sftp-server.sh?raw';
import type { Client } from './client';
import { Command } from './command';
import type { Invocation, Ssh3Login } from './login';

const START_SECONDS = 30;
const MAX_FORWARDS = 32;
/**
 * How long a forwarded connection's EOF is delayed. An ssh3 client that has lost the server closes its
 * forwarded connections normally, just before it exits. The delay lets us report the loss instead of an EOF.
 */
const END_MILLISECONDS = 100;
export const RUN_SH: Invocation = { command: 'sh' };

export class Ssh3Connection extends Connection {
  private readonly stopping = new Canceller();
  private readonly clients = new Set<Client>();
  private readonly running = new Set<Command>();
  /** Clients whose remote `sh` is idle. We have to send it `exit`, since the server would never end it. */
  private readonly idleClients = new Set<Client>();
  private readonly forwards = new Map<string, Promise<TcpEndpoint>>();

  /**
   * `spare` is the client that made the first login, and is kept to run the first command. If it exits before
   * then, the connection is lost.
   */
  constructor(
    attempt: ConnectAttempt,
    private readonly login: Ssh3Login,
    private spare: Client | undefined,
  ) {
    super(attempt.host, attempt.environment, {
      transport: 'ssh3',
      reason: 'it is an SSH3 host',
      untrusted: false,
    });
    if (spare) this.hold(this.track(spare));
  }

  override startSession(request: SessionRequest): Promise<Channel> {
    const isWorthLogin =
      request.whenFull === 'log-in' || !(this.login.isCostly || request.program.kind === 'subsystem');
    return isWorthLogin
      ? super.startSession(request)
      : Promise.reject(new RefusedError('it would take another login'));
  }

  override async prepareDial(target: Endpoint): Promise<void> {
    await this.forwardTo(target);
  }

  protected async openSession({ program, terminal, forwardAgent }: SessionSetup): Promise<Channel> {
    const flags = forwardAgent ? ['-forward-agent'] : [];
    if (program.kind === 'shell' && terminal) return this.shellOn(await this.logIn({ flags, terminal }));
    if (terminal) throw new Failure('SSH3 gives a command no terminal');
    if (program.kind === 'subsystem' && program.name !== 'sftp') throw new Failure('SSH3 has no subsystems');
    const client = (!forwardAgent && this.takeSpare()) || (await this.logIn({ ...RUN_SH, flags }));
    const script =
      program.kind === 'shell' ? 'exec "$SHELL" -l' : `${findSftpServer}find_sftp_server && exec "$server"`;
    const command =
      program.kind === 'exec'
        ? new Command(client, commandAsText(program.name))
        : new Command(client, script, 'sh');
    this.running.add(command);
    void client.exited.then(() => {
      this.running.delete(command);
      if (!command.isOver) this.lose(client);
    });
    const late = (): Error => new Failure(`its sh did not answer in ${START_SECONDS} s`);
    await withTimeout(START_SECONDS * 1000, Promise.race([command.begun.promise, this.closed]), late).catch(
      (error: unknown) => {
        command.channel.destroy();
        throw error;
      },
    );
    return command.channel;
  }

  protected async openDirect(target: Endpoint): Promise<Channel> {
    const socket = connect({ ...(await this.forwardTo(target)), allowHalfOpen: true, noDelay: true });
    await once(socket, 'connect');
    const channel = channelOver({ input: socket, output: socket, close: () => socket.destroy() });
    const soon = (): Promise<void> => sleep(END_MILLISECONDS);
    socket.on('end', () => soon().then(() => channel.receiveEnd()));
    socket.on('close', (hadError) =>
      soon().then(() => channel.receiveClose(hadError ? new Failure('the connection was reset') : undefined)),
    );
    return channel;
  }

  protected openListener(): Promise<never> {
    return Promise.reject(new Failure('SSH3 cannot listen on the server'));
  }

  protected disconnect(): void {
    this.stopping.abort();
    for (const client of this.clients) client.release(this.idleClients.has(client) ? 'exit\n' : '');
    for (const command of this.running) command.finish();
  }

  private async logIn(invocation: Invocation): Promise<Client> {
    const client = await this.login.run(invocation, this.stopping.signal).catch((error: unknown) => {
      if (error instanceof LinkError) this.end(reason(error));
      throw error;
    });
    return this.track(client);
  }

  private track(client: Client): Client {
    this.clients.add(client);
    void client.exited.then(() => this.clients.delete(client));
    if (this.hasEnded) client.kill();
    return client;
  }

  private hold(client: Client): void {
    this.idleClients.add(client);
    client.output.resume();
    void client.exited.then(() => {
      const wasIdle = this.idleClients.delete(client);
      if (wasIdle) this.lose(client);
    });
  }

  private takeSpare(): Client | undefined {
    const { spare } = this;
    this.spare = undefined;
    return spare && this.idleClients.delete(spare) ? spare : undefined;
  }

  private lose({ log }: Client): void {
    const [, cause] = log.match(/Could not get message: (.{0,100})\n$/) ?? [];
    this.end(cause ?? (/exited with status/.test(log) ? 'the account does not run sh' : 'ssh3 ended'));
  }

  private shellOn(client: Client): Channel {
    let isClosed = false;
    const close = (): void => {
      isClosed = true;
      client.kill();
    };
    const channel = channelOver({ input: client.input, output: client.output, close });
    client.output.resume();
    void client.exited.then((code) => {
      if (isClosed) return;
      if (!/process exited with/.test(client.log)) return this.lose(client);
      channel.receiveExit({ code });
      channel.receiveClose();
    });
    return channel;
  }

  /** An ssh3 process forwards one local port to one address, so each target gets its own client and port. */
  private forwardTo(target: Endpoint): Promise<TcpEndpoint> {
    const key = formatEndpoint(target);
    const start = async (): Promise<TcpEndpoint> => {
      if ('path' in target) throw new Failure('SSH3 cannot forward to a Unix socket');
      if (this.forwards.size >= MAX_FORWARDS)
        throw new Failure(`SSH3 is forwarding to ${MAX_FORWARDS} places already`);
      const address = await this.addressOf(target.host);
      const port = await freePort();
      this.hold(
        await this.logIn({ ...RUN_SH, flags: ['-forward-tcp', `${port}/${address}@${target.port}`] }),
      );
      return { host: isIP(address) === 6 ? '::1' : '127.0.0.1', port };
    };
    const forward = this.forwards.get(key) ?? start();
    this.forwards.set(key, forward);
    forward.catch(() => this.forwards.delete(key));
    return forward;
  }

  /** ssh3 forwards only to IP addresses, so a name is resolved on the server first. */
  private async addressOf(name: string): Promise<string> {
    if (isIP(name) || name === 'localhost') return isIP(name) ? name : '127.0.0.1';
    const { output } = await runScript(
      this,
      `getent ahostsv4 -- ${shellQuote(name)} || getent hosts -- ${shellQuote(name)}`,
      { action: 'look up a name' },
    );
    const address = output
      .toString()
      .split(/\s/)
      .find((word) => isIP(word));
    if (!address) throw new RefusedError(`${this.host.name} knows no host called ${name}`);
    return address;
  }
}
