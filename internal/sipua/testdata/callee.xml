<?xml version="1.0"?>
<!-- SIPp refuses a short session timer, checks a digest, rings reliably, re-INVITEs and waits for BYE. -->
<scenario name="callee">
  <recv request="INVITE">
    <action>
      <ereg regexp="Session-Expires: 90" search_in="msg" check_it="true" assign_to="seen"/>
    </action>
  </recv>
  <send><![CDATA[
    SIP/2.0 422 Session Interval Too Small
    [last_Via:]
    [last_From:]
    To: <sip:cf@mcptt.example>;tag=sipp
    [last_Call-ID:]
    [last_CSeq:]
    Min-SE: 600
    Content-Length: 0

  ]]></send>
  <recv request="ACK"/>
  <recv request="INVITE">
    <action>
      <ereg regexp="Session-Expires: 600" search_in="msg" check_it="true" assign_to="seen"/>
    </action>
  </recv>
  <send><![CDATA[
    SIP/2.0 401 Unauthorized
    [last_Via:]
    [last_From:]
    To: <sip:cf@mcptt.example>;tag=sipp
    [last_Call-ID:]
    [last_CSeq:]
    WWW-Authenticate: Digest realm="mcptt.example", nonce="47ac", qop="auth"
    Content-Length: 0

  ]]></send>
  <recv request="ACK"/>
  <recv request="INVITE" rrs="true">
    <action>
      <verifyauth assign_to="valid" username="iwf" password="secret"/>
      <ereg regexp=".*" search_in="hdr" header="Via:" assign_to="via"/>
      <ereg regexp=".*" search_in="hdr" header="From:" assign_to="from"/>
    </action>
  </recv>
  <nop test="valid" next="ring"/>
  <send><![CDATA[
    SIP/2.0 403 Forbidden
    [last_Via:]
    [last_From:]
    To: <sip:cf@mcptt.example>;tag=sipp
    [last_Call-ID:]
    [last_CSeq:]
    Content-Length: 0

  ]]></send>
  <label id="ring"/>
  <send><![CDATA[
    SIP/2.0 180 Ringing
    [last_Via:]
    [last_From:]
    To: <sip:cf@mcptt.example>;tag=sipp
    [last_Call-ID:]
    [last_CSeq:]
    Contact: <sip:cf@[local_ip]:[local_port];transport=[transport]>
    Require: 100rel
    RSeq: 7
    Content-Length: 0

  ]]></send>
  <recv request="PRACK">
    <action>
      <ereg regexp="RAck: 7 3 INVITE" search_in="msg" check_it="true" assign_to="seen"/>
    </action>
  </recv>
  <send><![CDATA[
    SIP/2.0 200 OK
    [last_Via:]
    [last_From:]
    [last_To:]
    [last_Call-ID:]
    [last_CSeq:]
    Content-Length: 0

  ]]></send>
  <send><![CDATA[
    SIP/2.0 200 OK
    Via:[$via]
    [last_From:]
    To: <sip:cf@mcptt.example>;tag=sipp
    [last_Call-ID:]
    CSeq: 3 INVITE
    Contact: <sip:cf@[local_ip]:[local_port];transport=[transport]>
    Session-Expires: 600;refresher=uas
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
      <ereg regexp="CSeq: 3 ACK" search_in="msg" check_it="true" assign_to="seen"/>
    </action>
  </recv>
  <send retrans="500"><![CDATA[
    INVITE [next_url] SIP/2.0
    Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch]
    From: <sip:cf@mcptt.example>;tag=sipp
    To:[$from]
    Call-ID: [call_id]
    CSeq: 1 INVITE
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
  <recv response="100" optional="true"/>
  <recv response="200"/>
  <send><![CDATA[
    ACK [next_url] SIP/2.0
    Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch]
    From: <sip:cf@mcptt.example>;tag=sipp
    To:[$from]
    Call-ID: [call_id]
    CSeq: 1 ACK
    Content-Length: 0

  ]]></send>
  <recv request="BYE">
    <action>
      <ereg regexp="CSeq: 5 BYE" search_in="msg" check_it="true" assign_to="seen"/>
    </action>
  </recv>
  <send><![CDATA[
    SIP/2.0 200 OK
    [last_Via:]
    [last_From:]
    [last_To:]
    [last_Call-ID:]
    [last_CSeq:]
    Content-Length: 0

  ]]></send>
</scenario>
