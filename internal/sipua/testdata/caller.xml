<?xml version="1.0"?>
<!-- SIPp calls with 4 kB, meets the agent's re-INVITE with 491, then sends UPDATE, INFO and BYE. -->
<scenario name="caller">
  <send retrans="500"><![CDATA[
    INVITE sip:iwf@lmr.example SIP/2.0
    Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch]
    From: <sip:cf@mcptt.example>;tag=sipp
    To: <sip:iwf@lmr.example>
    Call-ID: [call_id]
    CSeq: 1 INVITE
    Contact: <sip:cf@[local_ip]:[local_port];transport=[transport]>
    Record-Route: <sip:[local_ip]:[local_port];lr>
    a: *;+g.3gpp.mcptt;require
    k: timer
    x: 1800
    Content-Type: multipart/mixed;boundary=b
    Content-Length: [len]

    --b
    Content-Type: application/sdp

    v=0
    o=- 1 1 IN IP4 127.0.0.1
    s=-
    c=IN IP4 127.0.0.1
    t=0 0
    m=audio 4000 RTP/AVP 0
    --b
    Content-Type: text/plain

    [padding]
    --b--
  ]]></send>
  <recv response="100" optional="true"/>
  <recv response="200" rrs="true">
    <action>
      <ereg regexp="Session-Expires: 1800;refresher=uac" search_in="msg" check_it="true" assign_to="seen"/>
      <ereg regexp=";tag=[a-z0-9]+" search_in="hdr" header="To:" check_it="true" assign_to="tag"/>
    </action>
  </recv>
  <send><![CDATA[
    ACK [next_url] SIP/2.0
    Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch]
    From: <sip:cf@mcptt.example>;tag=sipp
    To: <sip:iwf@lmr.example>[$tag]
    Call-ID: [call_id]
    CSeq: 1 ACK
    Content-Length: 0

  ]]></send>
  <recv request="INVITE">
    <action>
      <ereg regexp="Route: .sip:127.0.0.1:[0-9]+;lr" search_in="msg" check_it="true" assign_to="seen"/>
    </action>
  </recv>
  <send><![CDATA[
    SIP/2.0 491 Request Pending
    [last_Via:]
    [last_From:]
    [last_To:]
    [last_Call-ID:]
    [last_CSeq:]
    Content-Length: 0

  ]]></send>
  <recv request="ACK"/>
  <recv request="INVITE">
    <action>
      <ereg regexp="CSeq: 2 INVITE" search_in="msg" check_it="true" assign_to="seen"/>
      <ereg regexp="y..--[a-z0-9]+--" search_in="msg" check_it="true" assign_to="seen"/>
    </action>
  </recv>
  <send><![CDATA[
    SIP/2.0 200 OK
    [last_Via:]
    [last_From:]
    [last_To:]
    [last_Call-ID:]
    [last_CSeq:]
    Contact: <sip:cf@[local_ip]:[local_port];transport=[transport]>
    Content-Type: application/sdp
    Content-Length: [len]

    v=0
    o=- 1 1 IN IP4 127.0.0.1
    s=-
    c=IN IP4 127.0.0.1
    t=0 0
    m=audio 4000 RTP/AVP 0
  ]]></send>
  <recv request="ACK">
    <action>
      <ereg regexp="CSeq: 2 ACK" search_in="msg" check_it="true" assign_to="seen"/>
    </action>
  </recv>
  <send retrans="500"><![CDATA[
    UPDATE [next_url] SIP/2.0
    Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch]
    From: <sip:cf@mcptt.example>;tag=sipp
    To: <sip:iwf@lmr.example>[$tag]
    Call-ID: [call_id]
    CSeq: 2 UPDATE
    Contact: <sip:cf@[local_ip]:[local_port];transport=[transport]>
    k: timer
    x: 900
    Content-Length: 0

  ]]></send>
  <recv response="200">
    <action>
      <ereg regexp="Session-Expires: 900" search_in="msg" check_it="true" assign_to="seen"/>
    </action>
  </recv>
  <send retrans="500"><![CDATA[
    INFO [next_url] SIP/2.0
    Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch]
    From: <sip:cf@mcptt.example>;tag=sipp
    To: <sip:iwf@lmr.example>[$tag]
    Call-ID: [call_id]
    CSeq: 3 INFO
    Content-Length: 0

  ]]></send>
  <recv response="200"/>
  <send retrans="500"><![CDATA[
    BYE [next_url] SIP/2.0
    Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch]
    From: <sip:cf@mcptt.example>;tag=sipp
    To: <sip:iwf@lmr.example>[$tag]
    Call-ID: [call_id]
    CSeq: 4 BYE
    Content-Length: 0

  ]]></send>
  <recv response="200"/>
</scenario>
