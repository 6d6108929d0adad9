export { diskStore, type DiskStoreOptions } from '../../stores/disk/disk-store.js';
