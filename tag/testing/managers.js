// IAB's own consent manager APIs, for a test page to start.
import { CmpApi as GppApi } from "@iabgpp/cmpapi";
import { CmpApi as TcfApi } from "@iabtechlabtcf/cmpapi";

Object.assign(window, { GppApi, TcfApi });
