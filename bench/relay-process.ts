// The relay that adds delay, in a process of its own so that its timing does not depend on the benchmark's.
import { Relay } from '../test/support/relay';

const [target, roundTrip, port = 0] = process.argv.slice(2).map(Number);
console.log((await new Relay(target, { roundTrip }).start(port)).port);
