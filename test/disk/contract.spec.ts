import { diskStore } from 'nestjs-caching/disk';
import { storeContract } from 'nestjs-caching/testing';
import { springScenarios } from '../spring/scenarios.js';
import { temporaryFolders } from './folders.js';

const newFolder = temporaryFolders();
let path: string;
beforeEach(() => void (path = newFolder()));
const store = () => diskStore({ path, timeout: 10_000 });

describe('the store contract, on disk', () => storeContract(store));

describe('the store contract, on disk behind near', () => {
  storeContract(store, { cache: { near: true }, acrossApps: false });
});

describe("Spring's scenarios, on disk", () => springScenarios(() => ({ store: store() })));
