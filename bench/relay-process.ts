// The relay that adds delay, in a process of its own so that its timing does not depend on the benchmark's.
import { Relay } from '../test/support/relay';

const [host, target, roundTrip] = process.argv.slice(2);
console.log((await new Relay(Number(target), { host, roundTrip: Number(roundTrip) }).start()).port);
