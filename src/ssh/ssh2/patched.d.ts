// What patches/ssh2 adds to the library's interface.
import type { SessionProof } from '../keys/agent';

declare module 'ssh2' {
  export const supported: Record<'kex' | 'serverHostKey' | 'cipher' | 'hmac', string[]>;

  export interface MlKem {
    generate(): { share: Uint8Array; decapsulate(ciphertext: Uint8Array): Uint8Array };
    encapsulate(publicKey: Uint8Array): { share: Uint8Array; secret: Uint8Array };
  }

  export interface SignerAuthMethod {
    type: 'signer';
    username: string;
    /** The complete message that asks whether the server would accept a key. */
    query: Buffer;
    /**
     * Called if the server would accept the key. Pass `done` the complete signed message, or undefined to go
     * on to the next method.
     */
    sign(done: (request: Buffer | undefined) => void): void;
  }

  export interface Extension {
    name: string;
    algs?: string[];
    data?: Buffer;
  }

  export interface ConnectConfig {
    mlKem?: MlKem;
  }

  export interface ServerConfig {
    mlKem?: MlKem;
  }

  export interface ClientErrorExtensions {
    kind?: 'none-in-common' | 'host-signature' | 'group-size' | 'disconnect' | 'hung-up';
    what?: string;
    bits?: number;
  }

  export interface Client {
    /** Set by the first key exchange. */
    readonly session: SessionProof;
    /**
     * True while the client keeps no reference to the chunks that it reads, so their buffer may be reused.
     */
    readonly copiesInput: boolean;
    /** Set before `hostVerifier` is called. */
    readonly offeredHostKeyAlgorithms: string[];
    /**
     * Starts a key exchange that offers these compression methods. Returns false if an exchange is already in
     * progress.
     */
    rekeyWithCompression(names: string[]): boolean;
    /** From now on, messages 80 to 127 go to `receive`. Returns a function that sends such messages. */
    takeChannels(receive: (payload: Buffer) => void): (head: Buffer, data?: Buffer) => void;
    on(event: 'extensions', listener: (extensions: Extension[]) => void): this;
  }
}
