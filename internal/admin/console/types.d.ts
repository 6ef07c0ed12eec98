// The parts of openapi.yaml's schemas that the console uses.

interface Incident {
  user: string;
  name: string;
  channel: string;
  unit: number;
  since: string;
  reason: string;
  latitude: number | null;
  longitude: number | null;
  located: string | null;
  delivered: boolean;
  refused: boolean;
  cancelling: boolean;
  states: string[];
}

interface Group {
  name: string;
  id: string;
  role: string;
  emergency: boolean;
  imminent_peril: boolean;
  emergencies: Incident[];
  alerts: Incident[];
  talker: string;
  talker_name: string;
  call: string;
  talkgroups: Record<string, number>;
  participants: number;
  states: string[];
}

interface PrivateCall {
  call: string;
  radio: string;
  user: string;
  channel: string;
  since: string;
  answered: boolean;
  emergency: boolean;
  emergencies: Incident[];
  talker: string;
  states: string[];
}

interface Channel {
  name: string;
  driver: string;
  up: boolean;
  reason: string;
  since: string;
  busy: boolean;
  level: number | null;
}

interface Peer {
  name: string;
  state: "up" | "down" | "unknown";
  address: string;
  since: string;
}

interface Cluster {
  node: string;
  connected: boolean;
  fault: string;
  fenced: boolean;
  unsent: number;
  units: { name: string; owner: string }[];
}

interface Status {
  cluster?: Cluster | null;
  time: string;
  actions: boolean;
  started: string;
  calls: number;
  call_limit: number;
  store_fault: string;
  reload_fault: string;
  troubled: Group[];
  private_calls: PrivateCall[];
  channels: Channel[];
  peers: Peer[];
}

interface Entry {
  seq: number;
  time: string;
  kind: string;
  call?: string;
  group?: string;
  user?: string;
  name?: string;
  channel?: string;
  by?: string;
  detail?: string;
  latitude?: number;
  longitude?: number;
  duration_ms?: number;
}

interface Call {
  id: string;
  group: string;
  user: string;
  name: string;
  started: string;
  updated: string;
  active: boolean;
  emergency: boolean;
  outcome: string;
}

interface Step {
  time: string;
  offset_ms: number;
  side: "radio" | "gateway" | "mcptt";
  outbound: boolean;
  protocol: string;
  party: string;
  summary: string;
  detail: string;
}

interface Ladder {
  call: Call;
  truncated: boolean;
  steps: Step[];
}
