import ssh2, { type AnyAuthMethod, type ClientErrorExtensions, type NegotiatedAlgorithms } from 'ssh2';
import { Canceller, deferred, onAbort } from '../../base/async';
import { Failure, LinkError, reason } from '../../base/errors';
import { VERSION } from '../../base/version';
import type { ConnectAttempt, Connection } from '../connection';
import { AlwaysNeedsOpenSsh, HostKeyError, NeedsOpenSsh } from '../errors';
import type { Identities } from '../keys/identities';
import { fingerprint, keyFromBlob, type PublicKey } from '../keys/public-key';
import { LoginDeadline } from '../login-deadline';
import { OpenQuestions } from '../open-questions';
import type { Route } from '../route';
import type { HostKeyVerdict, HostTrust } from '../trust/host-trust';
import { algorithmsFor } from './algorithms';
import { batchWrites } from './batch-writes';
import { Ssh2Connection } from './connection';
import { Ssh2Login } from './login';
import { loadMlKem } from './ml-kem';

export { algorithmsFor };

export interface Credentials {
  trust: HostTrust;
  identities: Identities;
}

export interface Ssh2Plan {
  /** Called once the server has presented its host key. */
  credentials(): Promise<Credentials>;
  /** The host key algorithms to prefer, because known_hosts has keys of those types. */
  knownAlgorithms: string[];
  reason: string;
  route: Route;
  /** Called once ssh2 and the server have agreed on algorithms. */
  onAgreed(): void;
}

const mlKem = loadMlKem();

/**
 * The error for a server that goes on with the login too early. ssh2 does not catch this: it keeps acting on
 * the server's messages while the user is still being asked about the host key.
 */
const unexpectedMessage = (): Error =>
  new HostKeyError('the server went ahead before its host key had been accepted');

function explain(error: Error & ClientErrorExtensions, login: Ssh2Login, route: Route): Error {
  if (error.kind === 'none-in-common')
    return new AlwaysNeedsOpenSsh(`ssh2 and the server have no common ${error.what}`);
  if (error.kind === 'host-signature') return new HostKeyError('the server does not hold the key it showed');
  if (error.kind === 'group-size')
    return new Failure(
      `the server chose a Diffie-Hellman group of ${error.bits} bits, and 2048 to 8192 are allowed`,
    );
  // This is a `LoginError`, which is not retried, since more attempts could get the account locked.
  if (error.kind === 'disconnect' && login.hasTried)
    return login.failure(
      `the server said "${reason(error)}" (IdentitiesOnly offers fewer keys), and ended the login`,
    );
  return route.explain?.() ?? new LinkError(error.kind === 'hung-up' ? 'the server hung up' : reason(error));
}

export async function connectWithSsh2(outer: ConnectAttempt, plan: Ssh2Plan): Promise<Connection> {
  const { host, environment } = outer;
  const { options } = host;
  const { route } = plan;
  const client = new ssh2.Client();
  const ready = deferred<Connection>();
  const deadline = new LoginDeadline(host, ready.reject);
  // Aborted when the attempt is over, which withdraws any question that is still open.
  const over = new Canceller();
  const questions = new OpenQuestions(deadline.pausing(outer.prompter));
  const { prompter } = questions;
  const login = new Ssh2Login({ ...outer, prompter, signal: over.signal }, client, deadline, ready.reject);
  let presented: { key: PublicKey; verdict: HostKeyVerdict; trust: HostTrust } | undefined;
  let negotiated: NegotiatedAlgorithms | undefined;

  const verifyKey = async (blob: Buffer): Promise<void> => {
    plan.onAgreed();
    const key = keyFromBlob(blob);
    if (!key) throw new HostKeyError('the host key is malformed');
    const { trust, identities } = await plan.credentials();
    login.use(identities);
    trust.checkUnseenCertificate(client.offeredHostKeyAlgorithms);
    presented = { key, trust, verdict: await trust.verifyKey(key, prompter, over.signal) };
    login.keysOnly = presented.verdict === 'tolerated';
    environment.log(`host key ${fingerprint(key)} is ${presented.verdict}`);
  };

  client.on('error', (error) => ready.reject(explain(error, login, route)));
  const hungUp = (): void => ready.reject(route.explain?.() ?? new LinkError('the server hung up'));
  // Listen for both events, since a channel through a jump host emits 'end' without 'close'.
  client.on('end', hungUp).on('close', hungUp);
  client.on('change password', () => ready.reject(new NeedsOpenSsh('the server wants the password changed')));
  client.on('banner', (text) => {
    // Allow the longer timeout, since some servers use the banner to ask the user to do something, and wait
    // until it is done.
    deadline.expect('approval');
    prompter.tell({ kind: 'banner', host: host.name, text });
  });
  let isOpenSsh = false;
  client.on('extensions', (extensions) => {
    isOpenSsh ||= extensions.some(({ name }) => name === 'publickey-hostbound@openssh.com');
  });
  // A new host key is recorded only now, when the server has proved that it holds the key.
  client.once('handshake', (result) => {
    negotiated = result;
    deadline.expect('handshake');
    environment.log(`key exchange ${result.kex}, cipher ${result.cs.cipher}`);
    if (presented?.verdict === 'new') presented.trust.record(presented.key, prompter);
  });
  client.once('ready', () => {
    if (!negotiated || over.signal.aborted) return ready.reject(unexpectedMessage());
    const untrusted = presented?.verdict === 'tolerated';
    const info = {
      reason: plan.reason,
      keyExchange: negotiated.kex,
      cipher: negotiated.cs.cipher,
      untrusted,
      wasUnattended: login.wasUnattended,
    };
    ready.resolve(new Ssh2Connection(client, route.stream, outer, { transport: 'ssh2', ...info }, isOpenSsh));
    route.lendChunks?.(() => client.copiesInput);
  });

  const stopListening = onAbort(outer.signal, ready.reject);
  ready.promise.catch(() => route.stream.destroy());
  try {
    deadline.expect(route.greeted ? 'proxy' : 'handshake');
    void route.greeted?.then(() => {
      if (!over.signal.aborted) deadline.expect('handshake');
    });
    batchWrites(route.stream);
    client.connect({
      sock: route.stream,
      ident: `sshdeck_${VERSION.replaceAll('-', '_')}`,
      username: options.user,
      algorithms: algorithmsFor(options, plan.knownAlgorithms),
      mlKem: await mlKem,
      // ssh2's own timeout is off, since it would keep running while the user looks up a one-time code.
      readyTimeout: 0,
      // This must not be an async function: ssh2 takes any promise for a yes.
      hostVerifier: (blob: Buffer, verify: (trusted: boolean) => void): boolean | undefined => {
        // On a rekey the answer must be synchronous, or ssh2 meanwhile sends data with the old keys.
        if (presented) return presented.key.blob.equals(blob);
        verifyKey(blob)
          .then(() => verify(true))
          .catch(ready.reject);
        return undefined;
      },
      authHandler: (methods, partial, next) => {
        if (!negotiated) ready.reject(unexpectedMessage());
        else if (!over.signal.aborted)
          login
            .next(methods, partial)
            .then((step) => next(step as AnyAuthMethod))
            .catch(ready.reject);
      },
    });
    return await ready.promise;
  } catch (error) {
    route.stream.destroy();
    if (!(error instanceof HostKeyError)) await questions.finish(outer.signal);
    throw error;
  } finally {
    stopListening();
    deadline.stop();
    over.abort();
  }
}
